package process

// RelaxTimers does nothing: macOS has no timer slack that a process can set.
func RelaxTimers() {}

// RelaxTimersAtFirstSpawn does nothing either.
func RelaxTimersAtFirstSpawn() {}

func useInheritedSlack() (undo func()) { return func() {} }
