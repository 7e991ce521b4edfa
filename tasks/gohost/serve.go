// Package gohost calls Go functions that live in another process, one call at a time. Go plugins and the pool library
// use it. Its names are exported only for this module.
//
// Invariants:
//   - Each call starts with the environment and directory of its invocation.
//   - The host waits for each message to be acknowledged, so a message keeps its
//     place among what the function writes to stdout and stderr.
//   - A host in which a function left a goroutine is not reused.
package gohost

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

// Crash is the Type of the Failure of a call that panicked or lost its process.
const Crash = "Crash"

// Function is the code of a call. Its result must be JSON, or nil.
type Function func(ctx context.Context, invocation tasks.Invocation, caller *Caller) (json.RawMessage, error)

// Caller carries a function's messages back. After the call it discards them.
type Caller struct {
	out  *protocol.Writer
	acks <-chan struct{}

	mu   sync.Mutex
	over bool
}

// Print sends output.
func (c *Caller) Print(channel protocol.Channel, data []byte) {
	for chunk := range slices.Chunk(data, protocol.MaxChunk) {
		c.sendAndWait(func() error { return c.out.Print(protocol.Output{Channel: channel, Data: chunk}) })
	}
}

// Progress sends progress.
func (c *Caller) Progress(progress protocol.Progress) {
	c.sendAndWait(func() error { return c.out.Send(protocol.KindProgress, progress) })
}

func (c *Caller) sendAndWait(send func() error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.over && send() == nil {
		<-c.acks
	}
}

// Serve answers calls until conn ends.
func Serve(conn io.ReadWriter, function Function) error {
	in, out := protocol.NewReader(conn), protocol.NewWriter(conn)
	acks := make(chan struct{}, 1)
	defer close(acks)
	cancel := func() {}
	defer func() { cancel() }()
	for {
		frame, err := in.Read()
		if err != nil {
			return err
		}
		switch frame.Kind {
		case protocol.KindExecute:
			var invocation tasks.Invocation
			if err := frame.Decode(&invocation); err != nil {
				return err
			}
			cancel()
			cancel = begin(function, invocation, &Caller{out: out, acks: acks})
		case protocol.KindCancel:
			cancel()
		case protocol.KindProceed:
			acks <- struct{}{}
		default:
			return fmt.Errorf("unexpected frame of kind %d", frame.Kind)
		}
	}
}

// begin runs a call in the background, and returns what cancels it.
func begin(function Function, invocation tasks.Invocation, caller *Caller) context.CancelFunc {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		before := runtime.NumGoroutine()
		// This stands if the function ends its goroutine with runtime.Goexit.
		exited := &protocol.Failure{Code: 1, Type: Crash, Message: "Its goroutine exited."}
		result := protocol.Result{Failure: exited, Retire: true}
		defer func() {
			if cause := recover(); cause != nil {
				result.Failure.Message, result.Failure.Stack = fmt.Sprint("panic: ", cause), string(debug.Stack())
			}
			cancel()
			caller.mu.Lock()
			defer caller.mu.Unlock()
			caller.over = true
			result.Retire = result.Retire || !goroutinesFallTo(before)
			if err := caller.out.Send(protocol.KindResult, result); errors.Is(err, protocol.ErrTooLarge) {
				// If this fails too, the caller is gone.
				_ = caller.out.Send(protocol.KindResult, protocol.Result{Failure: protocol.AsFailure(err), Retire: result.Retire})
			}
		}()
		var value json.RawMessage
		err := enter(invocation)
		if err == nil {
			value, err = function(ctx, invocation, caller)
		}
		result = protocol.Result{Value: value}
		if err != nil {
			result.Failure = &protocol.Failure{Code: 1, Type: "Error", Message: err.Error()}
		}
	}()
	return cancel
}

func enter(invocation tasks.Invocation) error {
	os.Clearenv()
	for _, entry := range invocation.Env {
		if name, value, _ := strings.Cut(entry, "="); name != "" {
			if err := os.Setenv(name, value); err != nil {
				return fmt.Errorf("cannot set %s: %w", name, err)
			}
		}
	}
	return os.Chdir(invocation.WorkingDir)
}

// goroutinesFallTo gives goroutines that are about to end a moment to do so.
func goroutinesFallTo(count int) bool {
	for pause := 50 * time.Microsecond; runtime.NumGoroutine() > count; pause *= 2 {
		if pause > 2*time.Millisecond {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
