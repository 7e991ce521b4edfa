package project

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/coordinator/internal/yamlfault"
	"github.com/nadle-go/nadle/internal/packagefile"
	"github.com/nadle-go/nadle/tasks/textfile"
)

const manifestName = "package.json"

// Manifest is a package.json. Like a package manager, it ignores an optional field of the wrong type.
type Manifest struct {
	// File is absolute, and Text is its content as JSON in UTF-8.
	File string
	Text json.RawMessage

	name, version string
	// dependencies holds "dependencies" and then "devDependencies", as written.
	dependencies               []dependency
	optional, peers            []dependency
	workspaces, nadle, scripts json.RawMessage
}

type dependency struct{ name, version string }

// readManifest returns nil and no error if dir has no manifest. Beside a pnpm-workspace.yaml, pnpm's others count too.
func readManifest(dir string) (*Manifest, error) {
	m, err := readManifestFile(filepath.Join(dir, manifestName))
	if m != nil || err != nil || !isFile(filepath.Join(dir, pnpmWorkspace)) {
		return m, err
	}
	for _, name := range packagefile.Names()[1:] {
		if m, err := readManifestFile(filepath.Join(dir, name)); m != nil || err != nil {
			return m, err
		}
	}
	return nil, nil
}

func readManifestFile(file string) (*Manifest, error) {
	written, err := readText(file)
	if written == nil {
		return nil, err
	}
	return parseManifest(file, written)
}

func parseManifest(file string, written []byte) (*Manifest, error) {
	text, err := packagefile.ToJSON(file, written)
	if err != nil {
		return nil, brokenYAML(file, written, err)
	}
	if !utf8.Valid(text) {
		// Node reads such a file too, with the same replacement.
		text = bytes.ToValidUTF8(text, []byte("\ufffd"))
	}
	if !json.Valid(text) {
		if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(any))); ok {
			return nil, BrokenFile(file, lineAt(text, int(syntax.Offset)-1), syntax.Error())
		}
	}
	if skipSpace(text)[0] != '{' {
		return nil, BrokenFile(file, 1, "expected a JSON object")
	}
	return manifestOf(file, text), nil
}

// manifestOf takes the text of a valid JSON object.
func manifestOf(file string, text []byte) *Manifest {
	m := &Manifest{File: file, Text: text}
	var plain, development json.RawMessage
	// json.Unmarshal into a struct would also take keys that differ in case.
	eachField(skipSpace(text), func(key string, value json.RawMessage) {
		switch key {
		case "name":
			m.name = stringOf(value)
		case "version":
			m.version = stringOf(value)
		case "dependencies":
			plain = value
		case "devDependencies":
			development = value
		case "optionalDependencies":
			m.optional = listDependencies(value)
		case "peerDependencies":
			m.peers = listDependencies(value)
		case "workspaces":
			m.workspaces = value
		case "nadle":
			m.nadle = value
		case "scripts":
			m.scripts = value
		}
	})
	m.dependencies = listDependencies(plain, development)
	return m
}

func listDependencies(sections ...json.RawMessage) (list []dependency) {
	for _, section := range sections {
		list = slices.Grow(list, bytes.Count(section, []byte(`":`)))
		eachField(section, func(name string, version json.RawMessage) {
			list = append(list, dependency{name, stringOf(version)})
		})
	}
	return list
}

// Scripts returns the names of the package's scripts that hold a command.
func (w *Workspace) Scripts() map[string]bool {
	if w.Manifest == nil {
		return nil
	}
	names := map[string]bool{}
	eachField(w.Manifest.scripts, func(name string, command json.RawMessage) {
		names[name] = command[0] == '"' && len(command) > len(`""`)
	})
	return names
}

// name is that of the workspace's package, if it has one.
func (w *Workspace) name() string {
	if w.Manifest == nil {
		return ""
	}
	return w.Manifest.name
}

func (m *Manifest) marksRoot() (marked bool) {
	eachField(m.nadle, func(key string, value json.RawMessage) {
		if key == "root" {
			marked = string(value) == "true"
		}
	})
	return marked
}

// workspacePatterns reads the "workspaces" field: a list, or an object with one.
func (m *Manifest) workspacePatterns() ([]string, error) {
	var field struct {
		Packages []string `json:"packages"`
	}
	var target any = &field.Packages
	if m.workspaces[0] == '{' {
		target = &field
	}
	if json.Unmarshal(m.workspaces, target) != nil {
		line := lineAt(m.Text, bytes.Index(m.Text, []byte(`"workspaces"`)))
		return nil, BrokenFile(m.File, line, `"workspaces" must be a list of patterns`)
	}
	return field.Packages, nil
}

// readPnpmWorkspace returns nil if the file is absent, or only holds settings.
func readPnpmWorkspace(file string) ([]string, error) {
	text, err := readText(file)
	if text == nil {
		return nil, err
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, BrokenFile(file, i+1, "this line is not valid UTF-8; save the file as UTF-8")
		}
	}
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		return nil, brokenYAML(file, text, err)
	}
	if len(document.Content) == 0 || document.Content[0].Tag == "!!null" {
		return nil, nil
	}
	if top := document.Content[0]; top.Kind != yaml.MappingNode {
		return nil, BrokenFile(file, top.Line, `expected keys such as "packages"`)
	}
	var settings struct {
		Packages yaml.Node `yaml:"packages"`
	}
	if err := document.Decode(&settings); err != nil {
		return nil, brokenYAML(file, text, err)
	}
	for _, item := range settings.Packages.Content {
		// YAML reads an unquoted exclusion as a tag, which would be dropped in silence.
		if item.Style&yaml.TaggedStyle != 0 && item.Value == "" {
			return nil, BrokenFile(file, item.Line, `a pattern that starts with "!" must be in quotes`)
		}
	}
	var patterns []string
	if settings.Packages.Decode(&patterns) != nil {
		return nil, BrokenFile(file, settings.Packages.Line, `"packages" must be a list of patterns`)
	}
	return patterns, nil
}

func brokenYAML(file string, text []byte, err error) error {
	line, cause := yamlfault.Locate(text, err)
	return BrokenFile(file, line, cause)
}

// readText returns nil and no error for a file that is absent.
func readText(file string) ([]byte, error) {
	text, err := textfile.Read(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, configErrorf("Cannot read %s: %v.", file, failed.Err)
	}
	if len(text) == 0 {
		return []byte{}, err
	}
	return text, err
}

// BrokenFile is the error for a fault at a line of a file.
func BrokenFile(file string, line int, cause string) error {
	failure := configErrorf("Cannot read %s:%d: %s.", file, line, cause)
	failure.File, failure.Line = file, line
	return failure
}

func lineAt(text []byte, offset int) int {
	return bytes.Count(text[:min(max(offset, 0), len(text))], []byte("\n")) + 1
}
