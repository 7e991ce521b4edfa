// Package packagefile reads a package's manifest as JSON, also in the two other forms that pnpm takes.
package packagefile

import (
	"encoding/json"
	"path/filepath"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/internal/json5"
)

// Names returns the names of a manifest, in pnpm's order of precedence.
func Names() []string { return []string{"package.json", "package.json5", "package.yaml"} }

// ToJSON converts the text of a manifest by its file's name. The result of JSON or JSON5 may be invalid.
func ToJSON(file string, text []byte) ([]byte, error) {
	switch filepath.Ext(file) {
	case ".json5":
		return json5.ToJSON(text), nil
	case ".yaml":
		var value any
		if err := yaml.Unmarshal(text, &value); err != nil {
			return nil, err
		}
		return json.Marshal(value)
	}
	return text, nil
}
