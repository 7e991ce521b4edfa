//go:build !linux || !(amd64 || arm64)

package observe

import (
	"errors"
	"os"
	"time"
)

// Observer cannot be made on this system.
type Observer struct{}

// Available says why this process cannot observe.
func Available() error { return errors.New("that takes Linux on amd64 or arm64") }

// New always fails.
func New(Options) (*Observer, error) { return nil, Available() }

// Go is never called.
func (*Observer) Go(do func()) { go do() }

// GiveUp is never called.
func (*Observer) GiveUp(string) {}

// Finish is never called.
func (*Observer) Finish(time.Duration) (Result, []*os.File) { return Result{}, nil }

// Spawning calls start.
func Spawning(start func()) { start() }

// Keep has nothing to do.
func Keep([]int) {}
