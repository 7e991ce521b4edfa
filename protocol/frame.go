// Package protocol holds the frames, messages and events that the processes of a run exchange. Its names are exported
// only so that the other folders of this module can import them.
//
// Invariants:
//   - It imports the standard library only.
//   - A frame is a 4-byte big-endian length, a kind byte and a payload. The
//     length counts the payload alone, and is checked before anything is allocated.
//   - Control payloads are JSON. An output payload is a channel byte and raw bytes.
//   - A pipe has one Reader and one Writer.
package protocol

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
)

const (
	// MaxPayload is the largest payload that a frame may carry.
	MaxPayload = 64 << 20
	// MaxChunk is the most output that one frame carries, and the longest line
	// that is sure to stay whole.
	MaxChunk = 64 << 10

	headerSize = 5
)

// ErrTooLarge reports a payload over MaxPayload.
var ErrTooLarge = errors.New("frame exceeds the 64 MiB limit")

// Kind says what a frame's payload is.
type Kind byte

// Frame is one message on a pipe.
type Frame struct {
	Kind    Kind
	Payload []byte
}

// Decode unmarshals a control frame's payload into message.
func (f Frame) Decode(message any) error {
	if err := json.Unmarshal(f.Payload, message); err != nil {
		return fmt.Errorf("malformed frame of kind %d: %w", f.Kind, err)
	}
	return nil
}

// Output returns the content of a KindOutput frame.
func (f Frame) Output() (Output, error) {
	if len(f.Payload) == 0 || Channel(f.Payload[0]) > ChannelDebug {
		return Output{}, errors.New("malformed output frame")
	}
	return Output{Channel: Channel(f.Payload[0]), Data: f.Payload[1:]}, nil
}

// Reader decodes frames. It is not safe for concurrent use.
type Reader struct {
	source   *bufio.Reader
	recycled []byte
}

// NewReader returns a Reader of the frames in source.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: bufio.NewReaderSize(source, MaxChunk)}
}

// Recycle gives back a frame that is no longer used, so that the next Read can reuse its buffer.
func (r *Reader) Recycle(frame Frame) {
	if cap(frame.Payload) <= 2*MaxChunk {
		r.recycled = frame.Payload[:0]
	}
}

// Read returns the next frame, whose payload the caller owns. The error is
// io.EOF only between frames.
func (r *Reader) Read() (Frame, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r.source, header[:]); err != nil {
		return Frame{}, err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > MaxPayload {
		return Frame{}, fmt.Errorf("%w: %d bytes", ErrTooLarge, size)
	}
	// The buffer grows as bytes arrive, so that a false length costs no memory.
	payload := r.recycled
	r.recycled = nil
	for have := 0; have < int(size); have = len(payload) {
		step := min(int(size)-have, max(have, 2*MaxChunk))
		payload = slices.Grow(payload, step)[:have+step]
		if _, err := io.ReadFull(r.source, payload[have:]); err != nil {
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return Frame{}, err
		}
	}
	return Frame{Kind: Kind(header[4]), Payload: payload}, nil
}

// Writer encodes frames. Goroutines may share it: their frames never interleave.
type Writer struct {
	mu     sync.Mutex
	sink   io.Writer
	buffer []byte
}

// NewWriter returns a Writer that passes each frame to sink in one call.
func NewWriter(sink io.Writer) *Writer {
	return &Writer{sink: sink}
}

// Write sends a frame whose payload is the given parts, joined.
func (w *Writer) Write(kind Kind, parts ...[]byte) error {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if size > MaxPayload {
		return fmt.Errorf("%w: %d bytes", ErrTooLarge, size)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	frame := append(binary.BigEndian.AppendUint32(w.buffer[:0], uint32(size)), byte(kind))
	for _, part := range parts {
		frame = append(frame, part...)
	}
	if size <= 2*MaxChunk {
		w.buffer = frame
	}
	_, err := w.sink.Write(frame)
	return err
}

// Send writes message as a control frame.
func (w *Writer) Send(kind Kind, message any) error {
	payload, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return w.Write(kind, payload)
}

// Print writes output as frames of at most MaxChunk bytes of data each.
func (w *Writer) Print(output Output) error {
	for chunk := range slices.Chunk(output.Data, MaxChunk) {
		if err := w.Write(KindOutput, []byte{byte(output.Channel)}, chunk); err != nil {
			return err
		}
	}
	return nil
}
