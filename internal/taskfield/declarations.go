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
	auto := shape.Record(shape.Required("type", shape.OneOf(string(protocol.DeclareAuto)), ""), patterns,
		shape.Optional("otherwise", shape.ListOf(declaration), ""))
	declaration.Open, auto.Open = true, true
	return expecting(list(shape.Either(expected, declaration, auto)), expected+", or an array of them")
}

func yamlInputs() *shape.Shape {
	return yamlDeclarations("a pattern or { env, git, files, dirs }",
		shape.Optional("env", shape.Words(), "Variables, each as NAME or PREFIX_*."),
		shape.Optional("git", shape.Either("true or folders", shape.Boolean(), shape.Words()),
			"All that git does not ignore, in the working directory or in these folders."))
}

func yamlOutputs() *shape.Shape { return yamlDeclarations("a pattern or { files, dirs }") }

func yamlDeclarations(expected string, more ...shape.Member) *shape.Shape {
	members := append([]shape.Member{
		shape.Optional("files", shape.Words(), "Patterns of files. A folder that a wildcard matches is passed over."),
		shape.Optional("dirs", shape.Words(), "Patterns of folders."),
	}, more...)
	otherwise := shape.Optional("otherwise", shape.Some(shape.Either(expected, shape.Word(), shape.Record(members...))),
		"The declarations to use where the task cannot be observed.")
	auto := shape.Optional("auto", shape.Either("true or { otherwise }", shape.Boolean(), shape.Record(otherwise)),
		"All that the task is observed to use. The plain word auto says the same.")
	detailed := shape.Record(append(slices.Clip(members), auto)...)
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
		if item == string(protocol.DeclareAuto) {
			declared = append(declared, autoFromYAML(nil))
		} else if pattern, plain := item.(string); plain {
			files = append(files, pattern)
			if strings.ContainsAny(pattern, "*?[{(") || strings.HasSuffix(pattern, "/") {
				folders = append(folders, pattern)
			}
		}
		for key, written := range entries(item) {
			if key == string(protocol.DeclareAuto) && written != false {
				declared = append(declared, autoFromYAML(written))
				continue
			}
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

func autoFromYAML(options any) protocol.Declaration {
	auto := protocol.Declaration{Type: protocol.DeclareAuto, Patterns: []string{}}
	for _, otherwise := range entries(options) {
		if otherwise != nil {
			auto.Otherwise = fromYAML(otherwise).([]protocol.Declaration)
		}
	}
	return auto
}
