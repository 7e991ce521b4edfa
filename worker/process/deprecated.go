package process

import "runtime"

// Deprecated: Use the go statement.
func Go(f func()) { go f() }

// Deprecated: It does nothing.
func UseOneCore() {}

// Deprecated: Use runtime.GOMAXPROCS(0).
func UseAllCores() int { return runtime.GOMAXPROCS(0) }
