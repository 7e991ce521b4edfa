package reporters

import (
	"cmp"
	"os"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// Recorder writes a run's events to a file, beside the Reporter.
type Recorder interface {
	// Listen is a protocol.Listener.
	Listen(event protocol.Event)
	// Impatient bounds all further waiting for a slow reader, since the file may be a pipe.
	Impatient()
	// Close completes and closes the file. It takes the invocation's failure, or
	// nil, and returns the first error of writing.
	Close(failure error) error
}

// sink is a Recorder's file.
type sink struct {
	file  *os.File
	queue *terminal.Terminal
	// broken may be read only once the queue is closed.
	broken error
}

func (s *sink) open(file *os.File) {
	s.file, s.queue = file, terminal.OpenFile(file, func(err error) { s.broken = err })
}

// write queues whole lines.
func (s *sink) write(lines []byte) { s.queue.Write(terminal.Stdout, terminal.Self, "", lines) }

func (s *sink) Impatient() { s.queue.Impatient() }

func (s *sink) close() error {
	s.queue.Close()
	return cmp.Or(s.broken, s.file.Close())
}
