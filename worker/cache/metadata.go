package cache

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxMetadata bounds a metadata file or an index, at about two million files.
const maxMetadata = 512 << 20

// format opens each of our JSON files. Nadle's are version 1 too, and have no writer.
type format struct {
	Version int    `json:"version"`
	Writer  string `json:"writer"`
}

func ourFormat() format { return format{Version: 1, Writer: "nadle-go"} }

// taskMetadata is tasks/{slot}/metadata.json.
type taskMetadata struct {
	format
	Latest key `json:"latest"`
	// Runs holds the entries' keys, the most recently saved first.
	Runs []key `json:"runs"`
}

// runMetadata is tasks/{slot}/runs/{key}/metadata.json. With the files beside it,
// it is a whole entry. Its paths are relative to the root, and escaped.
type runMetadata struct {
	format
	TaskID             string                 `json:"taskId"`
	CacheKey           key                    `json:"cacheKey"`
	Timestamp          string                 `json:"timestamp"`
	InputsFingerprints map[string]fingerprint `json:"inputsFingerprints"`
	// InputKinds holds the inputs that are not plain files.
	InputKinds         map[string]kind   `json:"inputKinds,omitempty"`
	Parts              []part            `json:"parts"`
	Dependencies       map[string]string `json:"dependencies,omitempty"`
	OutputsFingerprint fingerprint       `json:"outputsFingerprint"`
	// Outputs are sorted by path.
	Outputs []output `json:"outputs"`
	// Root is set if the outputs mean something else in a checkout at another place.
	Root string `json:"root,omitempty"`
	// Imported marks an entry that came from another machine.
	Imported bool `json:"imported,omitempty"`
	// Checksum covers what a restore acts on.
	Checksum fingerprint `json:"checksum"`
}

// output is one file, link or folder of an entry.
type output struct {
	Path        verbatim    `json:"path"`
	Kind        kind        `json:"kind"`
	Mode        fs.FileMode `json:"mode,omitempty"`
	Size        int64       `json:"size,omitempty"`
	Fingerprint fingerprint `json:"fingerprint,omitzero"`
	Target      verbatim    `json:"target,omitempty"`
	// Foreign marks a file that a fresh run may not make, such as one that someone else put among the outputs.
	Foreign bool `json:"foreign,omitempty"`
}

// restorable reports whether a hit may write the output. The rest can only be
// found to be right.
func (o *output) restorable() bool {
	return inProject(string(o.Path)) && o.Kind != kindSpecial && !o.Foreign
}

// wellFormed reports whether a save could have written this, so that a restore will not stop halfway over it.
func (o *output) wellFormed() bool {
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
	case kindFile, kindExecutable:
		return (o.Kind == kindExecutable) == (o.Mode&0o100 != 0)
	case kindLink:
		return target != "" && o.Mode == 0 && o.Fingerprint == sha256.Sum256([]byte(target))
	case kindFolder, kindSpecial:
		return o.Fingerprint == fingerprint{}
	}
	return false
}

// isAt reports whether s is this output as it was saved.
func (o *output) isAt(s *sighting) bool {
	return s.kind() == o.Kind && s.sum == o.Fingerprint && permissions(s) == o.Mode
}

func permissions(s *sighting) fs.FileMode {
	if s.kind() == kindLink {
		return 0
	}
	return fs.FileMode(s.mode) & fs.ModePerm
}

func searchOutputs(sorted []output, name string) (int, bool) {
	return slices.BinarySearchFunc(sorted, name, func(o output, name string) int { return strings.Compare(string(o.Path), name) })
}

func findOutput(sorted []output, name string) *output {
	if i, ok := searchOutputs(sorted, name); ok {
		return &sorted[i]
	}
	return nil
}

func hasBelow(sorted []output, dir string) bool {
	i, _ := searchOutputs(sorted, dir+"/")
	return i < len(sorted) && strings.HasPrefix(string(sorted[i].Path), dir+"/")
}

func inProject(relative string) bool { return relative != ".." && !strings.HasPrefix(relative, "../") }

func (m *runMetadata) inputKind(name string) kind {
	if k, ok := m.InputKinds[name]; ok {
		return k
	}
	return kindFile
}

func (m *runMetadata) checksum() fingerprint {
	hash := sha256.New()
	line := appendWords(nil, m.CacheKey.String(), m.OutputsFingerprint.String(), m.Root)
	if m.Imported {
		line = appendWords(line, "imported")
	}
	hash.Write(line)
	for i := range m.Outputs {
		o := &m.Outputs[i]
		line = appendFileLine(line[:0], o.Kind, string(o.Path), o.Fingerprint)
		hash.Write(appendWords(line, o.Mode.String(), strconv.FormatInt(o.Size, 10), string(o.Target), strconv.FormatBool(o.Foreign)))
	}
	return fingerprint(hash.Sum(nil))
}

func (m *runMetadata) intact() bool {
	for i := range m.Outputs {
		if !m.Outputs[i].wellFormed() || i > 0 && m.Outputs[i-1].Path >= m.Outputs[i].Path {
			return false
		}
	}
	return m.Checksum == m.checksum()
}

// describes reports whether the metadata is ours, intact and about this task and key.
func (m *runMetadata) describes(id string, k key) bool {
	return m.format == ourFormat() && m.TaskID == escape(id) && m.CacheKey == k && m.intact()
}

// readMetadata decodes a file into value, and returns how it looked beforehand.
func (c *Cache) readMetadata(ctx context.Context, path string, value any) (sighting, bool) {
	s, err := c.see(ctx, c.relative(path), asMetadata, nil)
	if err != nil || s.kind() == kindAbsent {
		return s, false
	}
	data, err := readFile(path, maxMetadata)
	return s, err == nil && json.Unmarshal(data, value) == nil
}

// readTask returns nil unless the task's metadata is ours and readable.
func (c *Cache) readTask(ctx context.Context, s slot) (*taskMetadata, sighting) {
	var m taskMetadata
	seen, ok := c.readMetadata(ctx, c.taskDir(s)+"/"+metadataName, &m)
	if !ok || m.format != ourFormat() {
		return nil, seen
	}
	return &m, seen
}

// readRun returns nil unless the entry's metadata describes this task and key.
func (c *Cache) readRun(ctx context.Context, id string, k key) (*runMetadata, sighting) {
	var m runMetadata
	seen, ok := c.readMetadata(ctx, c.runDir(slotOf(id), k)+"/"+metadataName, &m)
	if !ok || !m.describes(id, k) {
		return nil, seen
	}
	return &m, seen
}

// verbatim is a name that survives JSON even if it is not UTF-8.
type verbatim string

func (v verbatim) MarshalText() ([]byte, error) { return []byte(escape(string(v))), nil }

func (v *verbatim) UnmarshalText(text []byte) error {
	*v = verbatim(unescape(string(text)))
	return nil
}

// escape quotes a name that JSON would alter, and any that could be taken for such a one.
func escape(name string) string {
	if utf8.ValidString(name) && !strings.HasPrefix(name, `"`) {
		return name
	}
	return strconv.Quote(name)
}

func unescape(name string) string {
	if strings.HasPrefix(name, `"`) {
		if plain, err := strconv.Unquote(name); err == nil {
			return plain
		}
	}
	return name
}
