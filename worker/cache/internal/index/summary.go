package index

import (
	"encoding/binary"
	"maps"
	"math/bits"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

const (
	summaryHeader = "nadle-summary 2\n"
	// maxSummarized is the most states in a record. Beside more stats, the read of an index is nothing.
	maxSummarized = 256
	// recordLife makes a run read the index itself now and then, since eviction takes that for a use of the entry.
	recordLife = 6 * time.Hour
)

// implicitInput stands in a record for the role of an Input whose stat loading or other tasks may have taken already.
const implicitInput = 0x40

// Summary is one file with what the fast check needs of all tasks' indexes, so that a run need not read each. A record
// lists the task's index among its paths, so it stops counting when that changes. Nothing that writes an index has to
// know of the summary, and of two runs that write it, either may win.
//
// A Summary checks each record once, so it is valid only until something is written. It is safe for concurrent use.
type Summary struct {
	// Path is that of the file.
	Path    string
	project *Project
	stats   *fileset.Stats
	// stored is in the order of the file.
	stored []record
	byTask map[key.Name]*record

	mu    sync.Mutex
	added map[key.Name][]byte
}

// record is the summary of one index.
type record struct {
	task key.Name
	// data holds the dispatch hash, the fingerprint, a hash of all stamps, and then each role and path.
	data []byte
	// made is the Unix time at which the index was read.
	made uint64

	once        sync.Once
	dispatch    key.DispatchHash
	fingerprint string
}

// SummaryPath returns the path of the project's summary, which lies beside its indexes.
func (p *Project) SummaryPath() string { return filepath.Clean(p.Cache.State(layout.Summary, "")) }

// ReadSummary returns an empty Summary if the file is missing or damaged. It stats implicit inputs through stats.
func (p *Project) ReadSummary(stats *fileset.Stats) *Summary {
	s := &Summary{Path: p.SummaryPath(), project: p, stats: stats, added: map[key.Name][]byte{}}
	d := statefile.NewDecoder(statefile.Read(s.Path, summaryHeader))
	s.stored = make([]record, d.Length())
	s.byTask = make(map[key.Name]*record, len(s.stored))
	for i := range s.stored {
		r := &s.stored[i]
		r.task, r.made, r.data = key.Name(d.Bytes()), d.Number(), d.Bytes()
		if age := stats.Began().Sub(time.Unix(int64(r.made), 0)); d.Err == nil && age >= 0 && age < recordLife {
			s.byTask[r.task] = r
		}
	}
	return s
}

// Tasks returns the tasks that the file has records of.
func (s *Summary) Tasks() []key.Name {
	tasks := make([]key.Name, len(s.stored))
	for i := range s.stored {
		tasks[i] = s.stored[i].task
	}
	return tasks
}

// Check is Verifier.Verify by the task's record alone. It writes nothing.
func (s *Summary) Check(v *Verifier, task key.Name) (dispatch key.DispatchHash, fingerprint string) {
	r := s.byTask[task]
	if r == nil {
		return dispatch, ""
	}
	r.once.Do(func() { r.dispatch, r.fingerprint = s.compare(v.root.Fd, r.data) })
	return r.dispatch, r.fingerprint
}

func (s *Summary) compare(root int, data []byte) (dispatch key.DispatchHash, fingerprint string) {
	d := statefile.NewDecoder(data)
	hash, text, then := d.Bytes(), d.Bytes(), d.Number()
	var now uint64
	for path := ""; len(d.Rest()) > 0 && d.Err == nil; {
		role := Role(d.Number())
		path = d.Path(path)
		next, err := s.stampOf(root, path, role)
		if err != nil {
			return dispatch, ""
		}
		now = fold(now, next)
	}
	if d.Err != nil || now != then {
		return dispatch, ""
	}
	copy(dispatch[:], hash)
	return dispatch, string(text)
}

func (s *Summary) stampOf(root int, path string, role Role) (stamp.Stamp, error) {
	if role == implicitInput {
		if st, err := s.stats.Lstat(path); err == nil && st.Mode&unix.S_IFMT == unix.S_IFREG {
			return StampOf(st), nil
		}
		role = Input
	}
	now, err := s.project.statAt(root, path, State{Path: path, Role: role}, time.Time{})
	return now.Stamp, err
}

// fold adds a stamp to a hash of a list of them. Stamps are hashes already, so it only has to keep their order.
func fold(hash uint64, next stamp.Stamp) uint64 {
	const odd = 0x9e3779b185ebca87
	return bits.RotateLeft64(hash^uint64(next), 31) * odd
}

// Verify is Verifier.Verify for a task that is not observed. If the record does not answer, it makes a new one.
func (s *Summary) Verify(v *Verifier, task key.Name) (dispatch key.DispatchHash, fingerprint string) {
	if dispatch, fingerprint = s.Check(v, task); dispatch != (key.DispatchHash{}) {
		return dispatch, fingerprint
	}
	before := time.Now()
	if dispatch, fingerprint = v.Verify(task); dispatch != (key.DispatchHash{}) {
		s.add(v, task, before)
	}
	return dispatch, fingerprint
}

// add summarizes the index that v has just verified. It takes a time from before that was read.
func (s *Summary) add(v *Verifier, task key.Name, before time.Time) {
	p, x := s.project, &v.index
	if len(x.Files) > maxSummarized || slices.ContainsFunc(x.Files, needsContents) {
		return
	}
	// An index that is not racy has not changed since before it was read.
	path := p.Relative(p.Cache.State(layout.Indexes, task))
	var st unix.Stat_t
	if fileset.Stat(v.root.Fd, path, &st, unix.AT_SYMLINK_NOFOLLOW) != nil || stamp.Racy(&st, before) {
		return
	}
	states := append([]State{{Path: path, Role: Metadata, Stamp: StampOf(&st)}}, x.Files...)
	states = slices.DeleteFunc(states, func(s State) bool { return s.covered })
	var hash uint64
	for _, state := range states {
		hash = fold(hash, state.Stamp)
	}
	data := binary.AppendUvarint(statefile.AppendText(nil, string(x.Dispatch[:]), x.Fingerprint), hash)
	data = appendPaths(data, states)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.added[task] = data
}

// appendPaths writes what compare reads.
func appendPaths(data []byte, states []State) []byte {
	previous := ""
	for _, s := range states {
		if s.implicit && s.Role == Input {
			s.Role = implicitInput
		}
		data, previous = statefile.AppendPath(append(data, byte(s.Role)), previous, s.Path), s.Path
	}
	return data
}

// needsContents reports whether the fast check may have to do more for a path than to compare its stamp.
func needsContents(s State) bool { return s.Racy || s.Role == Observed || s.Role == ObservedFolder }

// Save writes the file if at least so many records are new. No call of Verify may be running.
func (s *Summary) Save(least int) {
	if len(s.added) < least {
		return
	}
	var records []byte
	count := uint64(0)
	add := func(task key.Name, made uint64, data []byte) {
		records = statefile.AppendText(binary.AppendUvarint(statefile.AppendText(records, task), made), data)
		count++
	}
	for i := range s.stored {
		if r := &s.stored[i]; s.byTask[r.task] == r && s.added[r.task] == nil {
			add(r.task, r.made, r.data)
		}
	}
	// In this order, files that follow one another tend to lie near each other in the kernel's caches.
	for _, task := range slices.Sorted(maps.Keys(s.added)) {
		add(task, uint64(s.stats.Began().Unix()), s.added[task])
	}
	clear(s.added)
	statefile.Write(s.Path, summaryHeader, append(binary.AppendUvarint(nil, count), records...))
}
