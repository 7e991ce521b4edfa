package supervise

import (
	"os"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// BecomeService makes the job a service's, which is the last of its worker. Its processes get a stdin that never ends,
// since watchers such as esbuild's exit when it does, and none of them outlives its attempt.
func (j *Job) BecomeService() error {
	stdin, writer, err := os.Pipe()
	if err == nil {
		j.server.tree.stdin, j.serviceStdin = stdin, writer
	}
	return err
}

// Tap also hands all later output to see, as it is printed. Several goroutines may call see at once.
func (j *Job) Tap(see func(protocol.Channel, []byte)) { j.tap.Store(&see) }

// Sleep waits for d, without the time that the job is suspended. It reports false if stop was closed first.
func (j *Job) Sleep(d time.Duration, stop <-chan struct{}) bool { return j.server.clock.Sleep(d, stop) }

// Abort ends the running attempt with an error.
func (j *Job) Abort(cause error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.abort(cause)
}
