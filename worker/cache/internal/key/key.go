// Package key makes a task's cache key, and says how two keys differ. It reads no file.
package key

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"strconv"
)

// Kind is the type of a file, as keys and entries name it. A Special one is a FIFO, socket or device, and is not read.
type Kind string

// The kinds of file.
const (
	Absent     Kind = ""
	File       Kind = "file"
	Executable Kind = "executable"
	Link       Kind = "link"
	Folder     Kind = "folder"
	Special    Kind = "special"
)

// Regular reports whether the kind is a regular file, executable or not.
func (k Kind) Regular() bool { return k == File || k == Executable }

// Part is a line of a key that is not a file. No value is a secret.
type Part struct {
	Label string `json:"label"`
	Name  string `json:"name,omitempty"`
	Value string `json:"value"`
}

// Input is a line of a key that is a file. Its path is relative to the root.
type Input struct {
	Kind Kind
	Path string
	Sum  Sum
}

// Basis is what a key is made of. Inputs are sorted by path.
type Basis struct {
	Parts        []Part
	Inputs       []Input
	dependencies map[string]string
	lockFiles    []string
}

// Key is the SHA-256 of what Print writes.
func (b Basis) Key() Key {
	hash := sha256.New()
	b.Print(hash)
	return Key(hash.Sum(nil))
}

// Print writes the lines of the key.
func (b Basis) Print(w io.Writer) {
	var line []byte
	for _, p := range b.Parts {
		line = append(line[:0], p.Label...)
		if p.Name != "" {
			line = appendQuoted(append(line, ' '), p.Name)
		}
		line = appendQuoted(append(line, ' '), p.Value)
		_, _ = w.Write(append(line, '\n'))
	}
	for _, input := range b.Inputs {
		line = AppendFileLine(line[:0], input.Kind, input.Path, input.Sum)
		_, _ = w.Write(line)
	}
}

// AppendFileLine appends the line that stands for a file in a hash.
func AppendFileLine(line []byte, k Kind, path string, sum Sum) []byte {
	line = appendQuoted(append(append(line, k...), ' '), path)
	return append(hex.AppendEncode(append(line, ' '), sum[:]), '\n')
}

// appendQuoted is strconv.AppendQuote, which is slow on text that needs no escapes.
func appendQuoted(to []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			return strconv.AppendQuote(to, text)
		}
	}
	return append(append(append(to, '"'), text...), '"')
}
