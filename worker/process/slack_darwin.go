package process

import "time"

// RelaxTimersBy does nothing: macOS has no timer slack that a process can set.
func RelaxTimersBy(time.Duration) {}

func useInheritedSlack() (undo func()) { return func() {} }
