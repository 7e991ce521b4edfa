package procfs

// Shown returns pid, since this system has no namespaces.
func Shown(pid int) int { return pid }
