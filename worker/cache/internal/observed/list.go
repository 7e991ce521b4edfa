// Package observed turns what a task was seen to do into a List of paths, and tells whether a List still holds.
//
// A task's key then has two stages. What is known beforehand is the base, which leads to the lists of a few entries.
// The base and what is now at one list's paths give the key of an entry.
package observed

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// How is the way in which a path matters. The numbers are stored.
type How byte

// The ways. Those before Made are inputs.
const (
	Looked  How = iota // A file counts by its contents, a link by its target, and anything else by its kind.
	Listed             // The folder counts by the names in it.
	Program            // The path is a name, and what counts is the program that PATH leads to.
	Above              // The path is missing in each folder above the project.
	Gone               // As Looked, for a path that the task left missing. No later run inherits it.
	Left               // As Looked, for a file that the task looked for and then wrote, though it is no output.
	Made               // The task wrote it, so it is left out of listings.
	Probed             // As Made, but the task looked before it wrote, so it may spare a file that is there.
)

// Line is one path of a List.
type Line struct {
	// Path is relative to the root or absolute.
	Path string
	// Value stands for what was there. It is zero for nothing.
	Value key.Sum
	// Stamp, unless it is zero, proves that a file in this checkout still has the hash in Value.
	Stamp stamp.Stamp
	How   How
	// Kind is a bit of the Value that a hash of the contents leaves out.
	Kind byte
}

// IsInput reports whether the line is part of the key.
func (l *Line) IsInput() bool { return l.How < Made }

// Absent reports whether nothing was at the path.
func (l *Line) Absent() bool { return l.Kind == absent }

// IsFolder reports whether a folder was.
func (l *Line) IsFolder() bool { return l.Kind == folder }

// The values of Line.Kind, which are stored.
const (
	absent byte = iota
	file
	executable
	link
	folder
	special
	// unknown is for a path that changed while the task ran. Nothing on disk equals it.
	unknown
)

func compareLines(a, b Line) int {
	return cmp.Or(strings.Compare(a.Path, b.Path), int(a.How)-int(b.How))
}

// List is what one run of a task used.
type List struct {
	Base key.Key
	// Lines are sorted.
	Lines []Line
	// Opaque means that the task's product may include files that it only keeps up to date, and which are not outputs.
	Opaque bool
	// Untrusted says why the run was not saved, if its next run is unlikely to be saved either.
	Untrusted string
	// Home is the user's home folder. BoundToHome means that an output holds its path, which is then in the key.
	Home        string
	BoundToHome bool
}

func (l *List) sort() {
	slices.SortFunc(l.Lines, compareLines)
	l.Lines = slices.CompactFunc(l.Lines, func(a, b Line) bool { return compareLines(a, b) == 0 })
}

// Find returns a line, or nil. The list may be nil.
func (l *List) Find(path string, how How) *Line {
	if l == nil {
		return nil
	}
	if i, ok := slices.BinarySearchFunc(l.Lines, Line{Path: path, How: how}, compareLines); ok {
		return &l.Lines[i]
	}
	return nil
}

// Key returns the key of the entry that the list describes.
func (l *List) Key() key.Key {
	hash := sha256.New()
	hash.Write(l.Base[:])
	if l.BoundToHome {
		hash.Write(statefile.AppendText(nil, l.Home))
	}
	// The lines in the home folder come last, wherever that folder sorts.
	var text []byte
	for _, inHome := range []bool{false, true} {
		for i := range l.Lines {
			if line := &l.Lines[i]; line.IsInput() && subpath.Within(l.Home, line.Path) == inHome {
				text = append(statefile.AppendText(text[:0], withoutHome(l.Home, line.Path)), byte(line.How), line.Kind)
				text = append(text, line.Value[:]...)
				hash.Write(text)
			}
		}
	}
	return key.Key(hash.Sum(nil))
}

// SlotAfter returns the key under which a remote cache holds the list to try after a key had no entry. The first list
// is after the base. So a list is only ever added, which suits a server that refuses to overwrite.
func SlotAfter(k key.Key) key.Key { return sha256.Sum256(key.AppendWords(nil, header, k.String())) }

const header = "nadle-observed 1\n"

// Encode returns the list as a file.
func (l *List) Encode() []byte {
	size := 128 + len(l.Untrusted)
	for i := range l.Lines {
		size += len(l.Lines[i].Path) + 46
	}
	data := statefile.AppendText(make([]byte, 0, size), string(l.Base[:]), l.Untrusted, l.Home)
	for _, flag := range []bool{l.Opaque, l.BoundToHome} {
		data = binary.AppendUvarint(data, map[bool]uint64{true: 1}[flag])
	}
	data = binary.AppendUvarint(data, uint64(len(l.Lines)))
	previous := ""
	for i := range l.Lines {
		line := &l.Lines[i]
		data = statefile.AppendPath(data, previous, line.Path)
		data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(line.How)<<3|uint64(line.Kind)), uint64(line.Stamp))
		value := line.Value[:]
		if line.Value == (key.Sum{}) {
			value = nil
		}
		data, previous = statefile.AppendText(data, value), line.Path
	}
	return statefile.Encode(header, data)
}

// MaxSize bounds the file of a List, and the sum of the lengths of its paths.
const MaxSize = 256 << 20

// Decode returns nil unless encoded is an intact list of this version.
func Decode(encoded []byte) *List {
	d := statefile.NewDecoder(statefile.Decode(header, encoded))
	l := new(List)
	copy(l.Base[:], d.Bytes())
	l.Untrusted, l.Home = string(d.Bytes()), string(d.Bytes())
	l.Opaque, l.BoundToHome = d.Number() == 1, d.Number() == 1
	const leastLine = 5
	count, previous, total := d.Length(), "", 0
	if count > len(d.Rest())/leastLine || !strings.HasPrefix(l.Home, "/") {
		return nil
	}
	l.Lines = make([]Line, count)
	for i := range l.Lines {
		line := &l.Lines[i]
		line.Path = d.Path(previous)
		bits := d.Number()
		line.How, line.Kind, line.Stamp = How(bits>>3), byte(bits&7), stamp.Stamp(d.Number())
		copy(line.Value[:], d.Bytes())
		previous, total = line.Path, total+len(line.Path)
		if line.Path == "" || line.How > Probed || total > MaxSize || i > 0 && compareLines(l.Lines[i-1], *line) >= 0 {
			return nil
		}
	}
	if d.Err != nil {
		return nil
	}
	return l
}

// ForgetStamps makes a list fit to leave this checkout, or to enter it. It returns the list.
func (l *List) ForgetStamps() *List {
	for i := range l.Lines {
		l.Lines[i].Stamp = 0
	}
	return l
}
