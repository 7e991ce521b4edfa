package process

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// journalHeader is the size of a record's length. The rest of a record is the
// payload of an output frame, and a length of 0 ends the journal.
const journalHeader = 4

// Journal keeps the output that a worker has read and not yet sent, for when the
// worker is killed. It is a ring in memory that the coordinator shares. Each job
// starts it anew, so the coordinator knows from the frames that it has received
// where the unsent ones begin. A nil Journal keeps nothing.
type Journal struct {
	file *os.File
	ring []byte
	// end is the position of the next record. Positions count from the start of the job.
	end int
}

// NewJournal returns the coordinator's side of a journal.
func NewJournal() (*Journal, error) {
	file, err := sharedMemory()
	return &Journal{file: file}, err
}

// OpenJournal returns the worker's side, given the descriptor that File became,
// or nil if that is not an empty file without a name.
func OpenJournal(fd int) *Journal {
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil {
		return nil
	}
	unix.CloseOnExec(fd)
	if stat.Mode&unix.S_IFMT != unix.S_IFREG || stat.Nlink != 0 || stat.Size != 0 {
		return nil
	}
	return &Journal{file: os.NewFile(uintptr(fd), "journal")}
}

// File returns what the worker must inherit.
func (j *Journal) File() *os.File { return j.file }

// Close releases this side.
func (j *Journal) Close() error {
	j.unmap()
	return j.file.Close()
}

func (j *Journal) unmap() {
	if j.ring != nil {
		_ = unix.Munmap(j.ring) // It fails only for what was never mapped.
		j.ring = nil
	}
}

func (j *Journal) remap(size int) {
	j.unmap()
	j.ring, _ = unix.Mmap(int(j.file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED) // Without it, nothing is kept.
}

// Add records a piece. Size is how much the job may ever have unsent, records' headers included.
func (j *Journal) Add(size int, channel protocol.Channel, data []byte) {
	if j == nil {
		return
	}
	if j.end == 0 && len(j.ring) < size && j.file.Truncate(int64(size)) == nil {
		j.remap(size)
	}
	if j.ring == nil {
		return
	}
	// The length comes last, so that a record is either whole or not there.
	next := j.end + journalHeader + 1 + len(data)
	j.put(j.end+journalHeader, []byte{byte(channel)})
	j.put(j.end+journalHeader+1, data)
	j.put(next, make([]byte, journalHeader))
	j.put(j.end, binary.BigEndian.AppendUint32(nil, uint32(1+len(data))))
	j.end = next
}

func (j *Journal) put(position int, data []byte) {
	copy(j.ring, data[copy(j.ring[position%len(j.ring):], data):])
}

func (j *Journal) get(position, size int) []byte {
	data := make([]byte, size)
	copy(data[copy(data, j.ring[position%len(j.ring):]):], j.ring)
	return data
}

// Received tells the coordinator's side of an output frame that has arrived.
func (j *Journal) Received(frame protocol.Frame) { j.end += journalHeader + len(frame.Payload) }

// Restart separates one job from the next, on both sides.
func (j *Journal) Restart() {
	if j != nil {
		clear(j.ring[:min(len(j.ring), journalHeader)])
		j.end = 0
	}
}

// Salvage delivers the output frames that a dead worker had not sent.
func (j *Journal) Salvage(deliver func(protocol.Frame)) {
	info, err := j.file.Stat()
	if err != nil || info.Size() <= journalHeader+1+protocol.MaxChunk {
		return
	}
	j.remap(int(info.Size()))
	for position := j.end; position-j.end < len(j.ring); {
		size := int(binary.BigEndian.Uint32(j.get(position, journalHeader)))
		if size == 0 || size > 1+protocol.MaxChunk {
			return
		}
		deliver(protocol.Frame{Kind: protocol.KindOutput, Payload: j.get(position+journalHeader, size)})
		position += journalHeader + size
	}
}
