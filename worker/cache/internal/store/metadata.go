// Package store keeps a task's entries on disk, evicts the old ones, and turns an entry into an artifact and back.
package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"io/fs"
	"path"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// taskMetadata is tasks/ID/metadata.json.
type taskMetadata struct {
	layout.Format
	Latest key.Key `json:"latest"`
	// Runs holds the entries' keys, the most recently saved first.
	Runs []key.Key `json:"runs"`
}

// Metadata is tasks/ID/runs/KEY/metadata.json. With the files beside it, it is a whole entry.
type Metadata struct {
	layout.Format
	TaskID    string  `json:"taskId"`
	CacheKey  key.Key `json:"cacheKey"`
	Timestamp string  `json:"timestamp"`
	// OutputBytes is the size of the stored files. It comes early, so that eviction reads only the start of this file.
	OutputBytes int64 `json:"outputBytes"`
	// Duration is how long the task ran, in milliseconds.
	Duration int64 `json:"duration,omitempty"`
	key.Record
	OutputsFingerprint key.Sum `json:"outputsFingerprint"`
	// Outputs are sorted by path.
	Outputs []Output `json:"outputs"`
	// Root is set if the outputs mean something else in a checkout at another place.
	Root string `json:"root,omitempty"`
	// Imported marks an entry that came from another machine.
	Imported bool `json:"imported,omitempty"`
	// Checksum covers what a restore acts on.
	Checksum key.Sum `json:"checksum"`
}

// NewMetadata describes an entry of a task.
func NewMetadata(t *index.Task, k key.Key, basis key.Basis, outputs []Output) *Metadata {
	m := &Metadata{
		Format: layout.OurFormat(), TaskID: key.Escape(t.Dispatch.Task.ID), CacheKey: k,
		Timestamp: time.Now().UTC().Format("2006-01-02T15:04:05.000Z"),
		Record:    basis.Record(), OutputsFingerprint: SumOf(outputs), Outputs: outputs,
	}
	if !t.Started.IsZero() {
		m.Duration = time.Since(t.Started).Milliseconds()
	}
	if slices.ContainsFunc(outputs, func(o Output) bool {
		return !InProject(string(o.Path)) || subpath.Within(t.Root, string(o.Target))
	}) {
		m.Root = key.Escape(t.Root)
	}
	return m
}

// WriteIn creates the metadata file in a folder.
func (m *Metadata) WriteIn(dir string) error {
	m.OutputBytes = 0
	for _, o := range m.Outputs {
		m.OutputBytes += o.Size
	}
	m.Checksum = m.checksum()
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return disk.WriteNew(dir+"/"+layout.MetadataName, data)
}

// withoutRecord cuts the members of the Record out of a metadata file, in place. It looks for the first of them and
// for the member that follows them. Neither text can lie within a string, where a quote has a backslash before it.
func withoutRecord(file []byte) []byte {
	start := bytes.Index(file, []byte(`,"inputsFingerprints":{`))
	end := bytes.LastIndex(file, []byte(`,"outputsFingerprint":"`))
	if start < 0 || end < start {
		return file
	}
	return append(file[:start], file[end:]...)
}

func (m *Metadata) checksum() key.Sum {
	hash := sha256.New()
	line := key.AppendWords(nil, m.CacheKey.String(), m.OutputsFingerprint.String(), m.Root)
	if m.Imported {
		line = key.AppendWords(line, "imported")
	}
	hash.Write(line)
	for i := range m.Outputs {
		o := &m.Outputs[i]
		line = key.AppendFileLine(line[:0], o.Kind, string(o.Path), o.Fingerprint)
		size, foreign := strconv.FormatInt(o.Size, 10), strconv.FormatBool(o.Foreign)
		hash.Write(key.AppendWords(line, o.Mode.String(), size, string(o.Target), foreign))
	}
	return key.Sum(hash.Sum(nil))
}

func (m *Metadata) intact() bool {
	for i := range m.Outputs {
		if !m.Outputs[i].wellFormed() || i > 0 && m.Outputs[i-1].Path >= m.Outputs[i].Path {
			return false
		}
	}
	return m.Checksum == m.checksum()
}

// describes reports whether the metadata is ours, intact and about this task and key.
func (m *Metadata) describes(id string, k key.Key) bool {
	return m.Format == layout.OurFormat() && m.TaskID == key.Escape(id) && m.CacheKey == k && m.intact()
}

// Output is one file, link or folder of an entry.
type Output struct {
	Path        Verbatim    `json:"path"`
	Kind        key.Kind    `json:"kind"`
	Mode        fs.FileMode `json:"mode,omitempty"`
	Size        int64       `json:"size,omitempty"`
	Fingerprint key.Sum     `json:"fingerprint,omitzero"`
	Target      Verbatim    `json:"target,omitempty"`
	// Foreign marks a file that a fresh run may not make, such as one that someone else put among the outputs.
	Foreign bool `json:"foreign,omitempty"`
}

// Restorable reports whether a hit may write the output. Any other output must be in place already.
func (o *Output) Restorable() bool {
	return InProject(string(o.Path)) && o.Kind != key.Special && !o.Foreign
}

// wellFormed reports whether a save could have written this, so that a restore will not stop halfway over it.
func (o *Output) wellFormed() bool {
	const maxName, maxPath = 255, 4095
	name, target := string(o.Path), string(o.Target)
	if name == "." || path.Clean(name) != name || path.IsAbs(name) || max(len(name), len(target)) > maxPath ||
		strings.Contains(name+target, "\x00") || o.Mode&^fs.ModePerm != 0 || o.Size < 0 {
		return false
	}
	for segment := range strings.SplitSeq(name, "/") {
		if len(segment) > maxName {
			return false
		}
	}
	switch o.Kind {
	case key.File, key.Executable:
		return (o.Kind == key.Executable) == (o.Mode&0o100 != 0)
	case key.Link:
		return target != "" && o.Mode == 0 && o.Fingerprint == sha256.Sum256([]byte(target))
	case key.Folder, key.Special:
		return o.Fingerprint == key.Sum{}
	}
	return false
}

// IsAt reports whether s is this output as it was saved.
func (o *Output) IsAt(s *index.State) bool {
	return s.Kind() == o.Kind && s.Sum == o.Fingerprint && s.Permissions() == o.Mode
}

func searchOutputs(sorted []Output, name string) (int, bool) {
	return sort.Find(len(sorted), func(i int) int { return strings.Compare(name, string(sorted[i].Path)) })
}

// Find returns the output with a path, or nil.
func Find(sorted []Output, name string) *Output {
	if i, ok := searchOutputs(sorted, name); ok {
		return &sorted[i]
	}
	return nil
}

// HasBelow reports whether an output lies below dir.
func HasBelow(sorted []Output, dir string) bool {
	i, _ := searchOutputs(sorted, dir+"/")
	return i < len(sorted) && strings.HasPrefix(string(sorted[i].Path), dir+"/")
}

// InProject reports whether a path from the root stays below it.
func InProject(relative string) bool { return relative != ".." && !strings.HasPrefix(relative, "../") }

// SumOf stands for the paths, kinds and contents of outputs.
func SumOf(outputs []Output) key.Sum {
	hash := sha256.New()
	var line []byte
	for i := range outputs {
		line = key.AppendFileLine(line[:0], outputs[i].Kind, string(outputs[i].Path), outputs[i].Fingerprint)
		hash.Write(line)
	}
	return key.Sum(hash.Sum(nil))
}

// Verbatim is a name that survives JSON even if it is not UTF-8.
type Verbatim string

// MarshalText escapes the name.
func (v Verbatim) MarshalText() ([]byte, error) { return []byte(key.Escape(string(v))), nil }

// UnmarshalText undoes MarshalText.
func (v *Verbatim) UnmarshalText(text []byte) error {
	*v = Verbatim(key.Unescape(string(text)))
	return nil
}
