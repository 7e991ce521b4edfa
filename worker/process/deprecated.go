package process

import "runtime"

// Deprecated: Use the go statement.
func Go(f func()) { go f() }

// Deprecated: It does nothing.
func UseOneCore() {}

// Deprecated: Use runtime.GOMAXPROCS(0).
func UseAllCores() int { return runtime.GOMAXPROCS(0) }

// Deprecated: Use PipeKeeper.
type Deposit = PipeKeeper

// Deprecated: Use NewPipeKeeper.
func NewDeposit() (*Deposit, error) { return NewPipeKeeper() }

// Deprecated: Use OpenPipeKeeper.
func OpenDeposit(in, out int) *Deposit { return OpenPipeKeeper(in, out) }

// Deprecated: Use OutputRing.
type Journal = OutputRing

// Deprecated: Use NewOutputRing.
func NewJournal() (*Journal, error) { return NewOutputRing() }

// Deprecated: Use OpenOutputRing.
func OpenJournal(fd int) *Journal { return OpenOutputRing(fd) }
