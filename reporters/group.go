package reporters

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// groupMemory is how much of a task's output waits in memory. The rest waits on disk.
	groupMemory = 256 << 10
	// pieceHeader is a piece's channel and its length.
	pieceHeader = 1 + 4
)

// group is the holder of the output style "grouped". It keeps every byte.
type group struct {
	reporter *Reporter
	task     *protocol.Task
	// The pieces are in the first spilled bytes of file, and then in memory.
	file    *os.File
	spilled int64
	memory  []byte
}

func (g *group) add(output protocol.Output) {
	g.memory = binary.BigEndian.AppendUint32(append(g.memory, byte(output.Channel)), uint32(len(output.Data)))
	g.memory = append(g.memory, output.Data...)
	// If the disk is full, the output so far is printed as a group of its own.
	if len(g.memory) >= groupMemory && g.spill() != nil {
		g.release(nil)
	}
}

func (g *group) spill() (err error) {
	if g.file == nil {
		if g.file, err = os.CreateTemp("", "nadle-output-"); err != nil {
			return err
		}
		// An unlinked file disappears with this process, even after a kill.
		if err = os.Remove(g.file.Name()); err != nil {
			return err
		}
	}
	if _, err = g.file.Write(g.memory); err == nil {
		g.spilled, g.memory = g.spilled+int64(len(g.memory)), g.memory[:0]
	}
	return err
}

func (g *group) release(*protocol.Event) {
	if g.spilled == 0 && len(g.memory) == 0 {
		return
	}
	r := g.reporter
	var pieces io.Reader = bytes.NewReader(g.memory)
	if g.file != nil {
		defer g.file.Close()
		pieces = io.MultiReader(bufio.NewReader(io.NewSectionReader(g.file, 0, g.spilled)), pieces)
	}
	if r.github {
		r.command("group", oneLine(g.task.Label))
	} else {
		r.print("\n" + r.palette.dim.paint("Output of "+oneLine(g.task.Label)) + "\n")
	}
	err := eachPiece(pieces, func(output protocol.Output) { r.show(g.task, output) })
	if r.github {
		r.command("endgroup", "")
	}
	if err != nil {
		r.Logf(protocol.ChannelError, "Cannot read back the output of %s: %v.", oneLine(g.task.Label), err)
	}
	g.file, g.spilled, g.memory = nil, 0, g.memory[:0]
}

func eachPiece(pieces io.Reader, use func(protocol.Output)) error {
	var (
		header [pieceHeader]byte
		data   bytes.Buffer
	)
	for {
		if _, err := io.ReadFull(pieces, header[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		data.Reset()
		if _, err := io.CopyN(&data, pieces, int64(binary.BigEndian.Uint32(header[1:]))); err != nil {
			return err
		}
		use(protocol.Output{Channel: protocol.Channel(header[0]), Data: data.Bytes()})
	}
}
