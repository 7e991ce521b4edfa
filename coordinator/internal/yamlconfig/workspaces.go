package yamlconfig

import (
	"bytes"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/tasks/textfile"
)

// Link is a name under the key links.
type Link struct {
	Name string
	Line int
}

// Workspaces returns the patterns under a config's key workspaces, which are needed before the rest can be loaded.
// A file that plainly has no such key is not parsed, so a broken config above a project does it no harm.
func Workspaces(file string) ([]string, error) {
	text, _ := textfile.Read(file)
	if !bytes.Contains(text, []byte("workspaces")) {
		return nil, nil
	}
	patterns, err := readWorkspaces(file)
	if err != nil && bytes.Contains(append([]byte("\n"), text...), []byte("\nworkspaces:")) {
		return nil, failureIn(file, err)
	}
	return patterns, nil
}

func readWorkspaces(file string) (patterns []string, err error) {
	document, err := readDocument(file)
	if err != nil {
		return nil, err
	}
	for i := 0; i+1 < len(document.Content); i += 2 {
		key, node := document.Content[i], document.Content[i+1]
		if key.Value != "workspaces" || isNull(node) {
			continue
		}
		value, err := read(configLayout().workspaces, node, key.Value)
		if err != nil {
			return nil, err
		}
		for _, pattern := range words(value) {
			if !filepath.IsLocal(strings.TrimPrefix(strings.TrimPrefix(pattern, "!"), "//")) {
				return nil, faultAt(node, "the workspace %s must lie below the root", quote(pattern))
			}
			if strings.HasPrefix(strings.TrimPrefix(pattern, "!"), "//") {
				pattern = strings.Replace(pattern, "//", "", 1)
			}
			patterns = append(patterns, strings.TrimRight(pattern, "/"))
		}
	}
	return patterns, nil
}

// words returns the value of a shape.Words as a list.
func words(value any) (texts []string) {
	if one, alone := value.(string); alone {
		return []string{one}
	}
	for _, item := range as[[]any](value) {
		texts = append(texts, as[string](item))
	}
	return texts
}
