package taskfield

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

// declarations is what the functions of Inputs or Outputs return in TypeScript, alone or in an array.
func declarations(expected string, types ...string) *shape.Shape {
	patterns := shape.Required("patterns", shape.ListOf(shape.Text()), "")
	declaration := shape.Record(shape.Required("type", shape.OneOf(types...), ""), patterns)
	declaration.Open = true
	return expecting(list(declaration), expected+", or an array of them")
}

func yamlInputs() *shape.Shape {
	return yamlDeclarations("a pattern or { env, git, files, dirs }",
		shape.Optional("env", shape.Words(), "Variables, each as NAME or PREFIX_*."),
		shape.Optional("git", shape.Either("true or folders", shape.Boolean(), shape.Words()),
			"All that git does not ignore, in the working directory or in these folders."))
}

func yamlOutputs() *shape.Shape { return yamlDeclarations("a pattern or { files, dirs }") }

func yamlDeclarations(expected string, more ...shape.Member) *shape.Shape {
	detailed := shape.Record(append([]shape.Member{
		shape.Optional("files", shape.Words(), "Patterns of files. A folder that a wildcard matches is passed over."),
		shape.Optional("dirs", shape.Words(), "Patterns of folders."),
	}, more...)...)
	return converting(shape.Some(shape.Either(expected, shape.Word(), detailed)), fromYAML)
}

// fromYAML declares a plain pattern as files. One with a wildcard or a final slash is declared as folders too, since
// a pattern of files does not take in the contents of the folders that it matches.
func fromYAML(value any) any {
	declared := []protocol.Declaration{}
	declare := func(kind protocol.DeclarationType, patterns []string) {
		if len(patterns) > 0 {
			declared = append(declared, protocol.Declaration{Type: kind, Patterns: patterns})
		}
	}
	var files, folders []string
	for _, item := range items(value) {
		if pattern, plain := item.(string); plain {
			files = append(files, pattern)
			if strings.ContainsAny(pattern, "*?[{(") || strings.HasSuffix(pattern, "/") {
				folders = append(folders, pattern)
			}
		}
		for key, written := range entries(item) {
			var patterns []string
			for _, one := range items(written) {
				if pattern, ok := one.(string); ok {
					patterns = append(patterns, pattern)
				}
			}
			kind := protocol.DeclarationType(strings.TrimSuffix(key, "s"))
			included := slices.ContainsFunc(patterns, func(pattern string) bool { return pattern[0] != '!' })
			if kind == protocol.DeclareGit && !included && written != false {
				patterns = slices.Insert(patterns, 0, ".")
			}
			declare(kind, patterns)
		}
	}
	declare(protocol.DeclareFiles, files)
	declare(protocol.DeclareDirs, folders)
	return declared
}
