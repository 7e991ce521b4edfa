package process

// RelaxTimers does nothing: macOS has no timer slack that a process can set.
func RelaxTimers() {}

func useInheritedSlack() (undo func()) { return func() {} }
