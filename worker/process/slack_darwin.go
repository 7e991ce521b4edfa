package process

// RelaxTimers does nothing: macOS has no timer slack that a process can set.
func RelaxTimers() {}

func lendInheritedSlack() (undo func()) { return func() {} }
