package builtin

import (
	"errors"
	"io"
	"os"

	"github.com/nadle-go/nadle/protocol"
)

// meter streams bytes, reports them as progress and stops at a cancel.
type meter struct {
	call *call
	// total is 0 if it is not known.
	done, total int64
	text        string
	buffer      []byte
}

func (m *meter) add(n int64) {
	m.done += n
	m.call.outside.Progress(protocol.Progress{Done: float64(m.done), Total: float64(m.total), Text: m.text})
}

// Write counts what the task has just written elsewhere.
func (m *meter) Write(data []byte) (int, error) {
	m.add(int64(len(data)))
	return len(data), m.call.ctx.Err()
}

func (m *meter) stream(to io.Writer, from io.Reader) error {
	if m.buffer == nil {
		m.buffer = make([]byte, 128<<10)
	}
	// The wrapper hides WriteTo, which would take a new buffer for each file.
	_, err := io.CopyBuffer(io.MultiWriter(to, m), struct{ io.Reader }{from}, m.buffer)
	return err
}

// streamFile lets the kernel copy, a block at a time.
func (m *meter) streamFile(to, from *os.File) error {
	const block = 8 << 20
	for m.call.ctx.Err() == nil {
		n, err := io.CopyN(to, from, block)
		m.add(n)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return m.call.ctx.Err()
}
