package cache

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// keyVersion changes whenever the same lines could come to mean other outputs.
const keyVersion = "1"

// The three kinds of SHA-256 digest are distinct types, so that none can stand in for another.
type (
	// key names an entry: all that decides a task's outputs.
	key [sha256.Size]byte
	// fingerprint stands for contents: of a file, of a value or of a task's outputs.
	fingerprint [sha256.Size]byte
	// seal stands for a dispatch, without the contents of any file.
	seal [sha256.Size]byte
)

func (k key) String() string                           { return hex.EncodeToString(k[:]) }
func (k key) MarshalText() ([]byte, error)             { return hex.AppendEncode(nil, k[:]), nil }
func (k *key) UnmarshalText(text []byte) error         { return decodeDigest(k[:], text) }
func (f fingerprint) String() string                   { return hex.EncodeToString(f[:]) }
func (f fingerprint) MarshalText() ([]byte, error)     { return hex.AppendEncode(nil, f[:]), nil }
func (f *fingerprint) UnmarshalText(text []byte) error { return decodeDigest(f[:], text) }

func decodeDigest(digest, text []byte) error {
	if len(text) != 2*len(digest) {
		return fmt.Errorf("%q is not a SHA-256 digest", text)
	}
	_, err := hex.Decode(digest, text)
	return err
}

// The labels of a key's lines that are not files.
const (
	labelVersion      = "version"
	labelTask         = "task"
	labelPlatform     = "platform"
	labelType         = "type"
	labelWorkingDir   = "working-dir"
	labelOutputs      = "outputs"
	labelOptions      = "options"
	labelEnv          = "env"
	labelArguments    = "arguments"
	labelVariable     = "variable"
	labelDependencies = "dependencies"
	labelSandbox      = "sandbox"
)

// part is one line of a key. A value that could be a secret is a fingerprint.
type part struct {
	Label string `json:"label"`
	Name  string `json:"name,omitempty"`
	Value string `json:"value"`
}

// partsOf returns all of a key but its files. Nil options are the task's own. What it reads, sealOf must too.
func (c *Cache) partsOf(dispatch *protocol.Execute, options json.RawMessage, env []string) []part {
	task := dispatch.Task
	if options == nil {
		options = task.Options
	}
	parts := []part{
		{Label: labelVersion, Value: keyVersion},
		{Label: labelTask, Value: escape(task.ID)},
		{Label: labelPlatform, Value: runtime.GOOS + "/" + runtime.GOARCH},
		{Label: labelType, Value: c.portable(string(task.Body), task.Type, task.Plugin)},
		{Label: labelWorkingDir, Value: escape(c.relative(dispatch.WorkingDir))},
		{Label: labelOutputs, Value: c.portable(flatten(task.Outputs)...)},
		{Label: labelOptions, Value: c.portable(c.withoutQuotedRoot(string(options)))},
		{Label: labelEnv, Value: c.portable(task.Env...)},
		{Label: labelArguments, Value: c.portable(dispatch.Args...)},
		{Label: labelDependencies, Value: merge(digestsOf(dispatch.Dependencies))},
	}
	if c.policy != nil {
		parts = append(parts, part{Label: labelSandbox, Value: c.portable(c.policy.Key())})
	}
	variables := declaredVariables(task, env)
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		parts = append(parts, part{Label: labelVariable, Name: escape(name), Value: c.portable(variables[name])})
	}
	return parts
}

// declaredVariables returns the variables of Inputs.env that are set, as the task sees them.
func declaredVariables(task *protocol.Task, env []string) map[string]string {
	var patterns []string
	for _, declaration := range task.Inputs {
		if declaration.Type == protocol.DeclareEnv {
			patterns = append(patterns, declaration.Patterns...)
		}
	}
	if patterns == nil {
		return nil
	}
	variables := map[string]string{}
	for _, pair := range slices.Concat(env, task.Env) {
		if name, value, ok := strings.Cut(pair, "="); ok && namesVariable(patterns, name) {
			variables[name] = value
		}
	}
	return variables
}

// namesVariable reports whether a pattern matches name, and none that starts with ! does.
func namesVariable(patterns []string, name string) (named bool) {
	for _, pattern := range patterns {
		pattern, negated := strings.CutPrefix(pattern, "!")
		if matchesWildcards(pattern, name) {
			if negated {
				return false
			}
			named = true
		}
	}
	return named
}

func matchesWildcards(pattern, name string) bool {
	first, pattern, wild := strings.Cut(pattern, "*")
	name, ok := strings.CutPrefix(name, first)
	if !ok || !wild {
		return ok && name == ""
	}
	for {
		piece, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(name, piece)
		}
		if _, name, ok = strings.Cut(name, piece); !ok {
			return false
		}
		pattern = rest
	}
}

func flatten(declarations []protocol.Declaration) (words []string) {
	for _, declaration := range declarations {
		words = append(words, string(declaration.Type), strconv.Itoa(len(declaration.Patterns)))
		words = append(words, declaration.Patterns...)
	}
	return words
}

func appendWords(to []byte, words ...string) []byte {
	to = binary.AppendUvarint(to, uint64(len(words)))
	for _, word := range words {
		to = append(binary.AppendUvarint(to, uint64(len(word))), word...)
	}
	return to
}

// rootPlaceholder stands for the root in values. No argument, variable or JSON text holds a NUL.
const rootPlaceholder = "\x00"

// portable returns a fingerprint of a list that is the same wherever the checkout is.
func (c *Cache) portable(words ...string) string {
	text := make([]byte, 0, 256)
	for _, word := range words {
		text = appendWords(text, withoutRoot(word, c.root))
	}
	return fingerprint(sha256.Sum256(text)).String()
}

// withoutQuotedRoot replaces the root as JSON spells it, with and without HTML escapes.
func (c *Cache) withoutQuotedRoot(text string) string {
	for _, quoted := range c.quotedRoots() {
		text = withoutRoot(text, quoted)
	}
	return text
}

func quotings(root string) (spellings []string) {
	for _, escapeHTML := range []bool{true, false} {
		var quoted bytes.Buffer
		encoder := json.NewEncoder(&quoted)
		encoder.SetEscapeHTML(escapeHTML)
		_ = encoder.Encode(root) // Any string can be encoded.
		if spelling := quoted.String()[1 : quoted.Len()-len("\"\n")]; spelling != root {
			spellings = append(spellings, spelling)
		}
	}
	return spellings
}

// withoutRoot replaces root where it is a whole path or the start of one.
func withoutRoot(text, root string) string {
	if root == "/" || !strings.Contains(text, root) {
		return text
	}
	var result strings.Builder
	for {
		before, after, found := strings.Cut(text, root)
		result.WriteString(before)
		switch {
		case !found:
			return result.String()
		case after == "" || strings.IndexByte("/\"'\\:;, \n)", after[0]) >= 0:
			result.WriteString(rootPlaceholder)
		default:
			result.WriteString(root)
		}
		text = after
	}
}

// writeKey writes the lines that a key is the hash of. Inputs are sorted by path.
func writeKey(w io.Writer, parts []part, inputs []sighting) {
	var line []byte
	for _, p := range parts {
		line = append(line[:0], p.Label...)
		if p.Name != "" {
			line = appendQuoted(append(line, ' '), p.Name)
		}
		line = appendQuoted(append(line, ' '), p.Value)
		_, _ = w.Write(append(line, '\n'))
	}
	for i := range inputs {
		line = appendFileLine(line[:0], inputs[i].kind(), inputs[i].path, inputs[i].sum)
		_, _ = w.Write(line)
	}
}

func appendFileLine(line []byte, k kind, path string, sum fingerprint) []byte {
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

func keyOf(parts []part, inputs []sighting) key {
	hash := sha256.New()
	writeKey(hash, parts, inputs)
	return key(hash.Sum(nil))
}
