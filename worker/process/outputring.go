package process

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// recordHeader is the size of a record's length. The rest of a record is the
// payload of an output frame, and a length of 0 marks the end.
const recordHeader = 4

// OutputRing saves the output that a worker has read but not sent when the worker is killed. It is a ring buffer in
// shared memory. Each job restarts it, so the coordinator can tell from the frames that it has received where the
// unsent ones begin. A nil OutputRing keeps nothing.
type OutputRing struct {
	file   *os.File
	memory []byte
	// end is the position of the next record. Positions count from the start of the job.
	end int
}

// NewOutputRing returns the coordinator's side.
func NewOutputRing() (*OutputRing, error) {
	file, err := sharedMemory()
	return &OutputRing{file: file}, err
}

// OpenOutputRing returns the worker's side, given the descriptor that File became,
// or nil if that is not an empty file without a name.
func OpenOutputRing(fd int) *OutputRing {
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil {
		return nil
	}
	unix.CloseOnExec(fd)
	if stat.Mode&unix.S_IFMT != unix.S_IFREG || stat.Nlink != 0 || stat.Size != 0 {
		return nil
	}
	return &OutputRing{file: os.NewFile(uintptr(fd), "output ring")}
}

// File returns what the worker must inherit.
func (r *OutputRing) File() *os.File { return r.file }

// Close releases this side.
func (r *OutputRing) Close() error {
	r.unmap()
	return r.file.Close()
}

func (r *OutputRing) unmap() {
	if r.memory != nil {
		_ = unix.Munmap(r.memory)
		r.memory = nil
	}
}

// remap leaves memory nil if it fails, and the ring then keeps nothing.
func (r *OutputRing) remap(size int) {
	r.unmap()
	r.memory, _ = unix.Mmap(int(r.file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

// Add records output. size is the most that the job may have unsent, including headers.
func (r *OutputRing) Add(size int, channel protocol.Channel, data []byte) {
	if r == nil {
		return
	}
	if r.end == 0 && len(r.memory) < size && r.file.Truncate(int64(size)) == nil {
		r.remap(size)
	}
	if r.memory == nil {
		return
	}
	// The length comes last, so that a record is either whole or not there.
	next := r.end + recordHeader + 1 + len(data)
	r.put(r.end+recordHeader, []byte{byte(channel)})
	r.put(r.end+recordHeader+1, data)
	r.put(next, make([]byte, recordHeader))
	r.put(r.end, binary.BigEndian.AppendUint32(nil, uint32(1+len(data))))
	r.end = next
}

func (r *OutputRing) put(position int, data []byte) {
	copy(r.memory, data[copy(r.memory[position%len(r.memory):], data):])
}

func (r *OutputRing) get(position, size int) []byte {
	data := make([]byte, size)
	copy(data[copy(data, r.memory[position%len(r.memory):]):], r.memory)
	return data
}

// Received tells the coordinator's side of an output frame that has arrived.
func (r *OutputRing) Received(frame protocol.Frame) { r.end += recordHeader + len(frame.Payload) }

// Restart separates one job from the next, on both sides.
func (r *OutputRing) Restart() {
	if r != nil {
		clear(r.memory[:min(len(r.memory), recordHeader)])
		r.end = 0
	}
}

// Salvage delivers the output frames that a dead worker had not sent.
func (r *OutputRing) Salvage(deliver func(protocol.Frame)) {
	info, err := r.file.Stat()
	if err != nil || info.Size() <= recordHeader+1+protocol.MaxChunk {
		return
	}
	r.remap(int(info.Size()))
	for position := r.end; position-r.end < len(r.memory); {
		size := int(binary.BigEndian.Uint32(r.get(position, recordHeader)))
		if size == 0 || size > 1+protocol.MaxChunk {
			return
		}
		deliver(protocol.Frame{Kind: protocol.KindOutput, Payload: r.get(position+recordHeader, size)})
		position += recordHeader + size
	}
}
