package yamlconfig

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/coordinator/internal/yamlfault"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
)

const (
	maxSize  = 1 << 20
	maxDepth = 64
	// maxExpanded bounds the text that aliases stand for, with nodeCost for each value.
	maxExpanded = 16 << 20
	nodeCost    = 16

	quoteHint = `A value that starts with one of * ! & { [ @ % or holds ": " must be in quotes.`
)

// fault is a problem at a place in the file. Load adds the file's name.
type fault struct {
	line, column int
	cause, hint  string
}

func (f *fault) Error() string { return f.cause }

func faultAt(node *yaml.Node, format string, args ...any) *fault {
	return &fault{line: node.Line, column: node.Column, cause: fmt.Sprintf(format, args...)}
}

func (f *fault) withHint(hint string) *fault {
	f.hint = hint
	return f
}

func failureIn(file string, err error) *protocol.Failure {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	f, placed := errors.AsType[*fault](err)
	if !placed {
		return protocol.Failf(protocol.ConfigurationError, "Cannot read %s: %v.", file, err)
	}
	// The hint is part of the message, which is all that some reporters show.
	message := strings.TrimSpace(strings.TrimSuffix(f.cause, ".") + ". " + f.hint)
	failure := protocol.Failf(protocol.ConfigurationError, "Cannot read %s:%d: %s", file, f.line, message)
	failure.File, failure.Line, failure.Column = file, f.line, f.column
	return failure
}

// readDocument returns a file's only document, with no alias or merge key left in it.
func readDocument(file string) (*yaml.Node, error) {
	if info, err := os.Stat(file); err == nil && info.Size() > maxSize {
		return nil, fmt.Errorf("larger than the limit of %d MiB", maxSize>>20)
	}
	text, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	if err := checkCharacters(text); err != nil {
		return nil, err
	}
	top := &yaml.Node{Kind: yaml.MappingNode}
	for decoder, found := yaml.NewDecoder(bytes.NewReader(text)), false; ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			budget := expansion(maxExpanded)
			return budget.expand(top, 1)
		case err != nil:
			return nil, syntaxFault(text, err)
		case isNull(document.Content[0]):
		case found:
			return nil, faultAt(&document, "a second document starts here, and a config is only one")
		default:
			top, found = document.Content[0], true
		}
	}
}

// checkCharacters finds what the library refuses without naming a line.
func checkCharacters(text []byte) error {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) {
			return &fault{line: number, cause: "this line is not valid UTF-8; save the file as UTF-8"}
		}
		for _, r := range string(line) {
			if unicode.IsControl(r) && !strings.ContainsRune("\t\r\n\u0085", r) {
				return &fault{line: number, cause: fmt.Sprintf("this line holds the control character %U", r)}
			}
		}
	}
	return nil
}

func syntaxFault(text []byte, err error) *fault {
	f := &fault{hint: quoteHint}
	f.line, f.cause = yamlfault.Locate(text, err)
	switch {
	case strings.Contains(f.cause, "max depth"):
		f.cause, f.hint = tooDeep(), ""
	case bytes.Contains(append([]byte("\n"), text...), []byte("\n\t")):
		f.hint = "YAML is indented with spaces, not tabs."
	case strings.HasPrefix(f.cause, "did not find expected"):
		f.hint = "Check the indentation, the commas and the brackets. " + quoteHint
	}
	return f
}

func tooDeep() string { return fmt.Sprintf("values are nested more than %d levels deep", maxDepth) }

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// expansion is what is left of maxExpanded.
type expansion int

// expand copies a node with its aliases replaced. An alias that refers to itself fails at maxDepth.
func (left *expansion) expand(node *yaml.Node, depth int) (*yaml.Node, error) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	*left -= expansion(nodeCost + len(node.Value))
	switch {
	case *left < 0:
		return nil, faultAt(node, "aliases expand the file past the limit of %d MiB", maxExpanded>>20)
	case depth > maxDepth:
		return nil, faultAt(node, "%s", tooDeep())
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		// An unquoted exclusion would be dropped in silence.
		return nil, faultAt(node, "YAML reads %s as a tag", node.Tag).withHint(`Put a value that starts with "!" in quotes.`)
	case len(node.Content) == 0:
		return node, nil
	}
	expanded := *node
	expanded.Content = make([]*yaml.Node, len(node.Content))
	for i, child := range node.Content {
		var err error
		if expanded.Content[i], err = left.expand(child, depth+1); err != nil {
			return nil, err
		}
	}
	if node.Kind == yaml.MappingNode {
		return &expanded, merge(&expanded)
	}
	return &expanded, nil
}

// merge replaces a mapping's << key by the pairs that it brings and the mapping lacks.
func merge(mapping *yaml.Node) error {
	var pairs, sources []*yaml.Node
	lines := map[string]int{}
	for i := 0; i < len(mapping.Content); i += 2 {
		key, value := mapping.Content[i], mapping.Content[i+1]
		switch {
		case key.Kind != yaml.ScalarNode:
			return faultAt(key, "a key must be plain text").withHint(quoteHint)
		case lines[key.Value] != 0:
			return faultAt(key, "the key %s is already on line %d", quote(key.Value), lines[key.Value])
		case key.Tag != "!!merge":
			pairs = append(pairs, key, value)
		case value.Kind == yaml.SequenceNode:
			sources = value.Content
		default:
			sources = []*yaml.Node{value}
		}
		lines[key.Value] = key.Line
	}
	for _, source := range sources {
		if source.Kind != yaml.MappingNode {
			return faultAt(source, "only a mapping can be merged with <<")
		}
		for i := 0; i < len(source.Content); i += 2 {
			if key := source.Content[i]; lines[key.Value] == 0 {
				pairs, lines[key.Value] = append(pairs, key, source.Content[i+1]), key.Line
			}
		}
	}
	mapping.Content = pairs
	return nil
}

func quote(text string) string {
	const shown = 80
	if len(text) > shown {
		text = strings.ToValidUTF8(text[:shown], "") + "…"
	}
	return strconv.Quote(text)
}
