package migrate

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

const lineWidth = 110

// entry is one property of the argument of packageScripts.
type entry struct {
	key    string
	fields fields
}

// fields maps a field's name to its code.
type fields map[string]string

// declarations are the arguments of each function of Inputs or Outputs.
type declarations struct{ git, dirs, files, env []string }

// calls returns the code of each declaration, as a method of owner.
func (d declarations) calls(owner string) (calls []string) {
	for i, patterns := range [][]string{d.git, d.dirs, d.files, d.env} {
		function := [...]string{"git", "dirs", "files", "env"}[i]
		if len(patterns) == 0 {
			continue
		}
		if function == "git" && patterns[0] == "." && !slices.ContainsFunc(patterns[1:], isPositive) {
			patterns = patterns[1:]
		}
		calls = append(calls, owner+"."+function+"("+strings.Join(literals(patterns), ", ")+")")
	}
	return calls
}

func (t *task) fields() fields {
	f := fields{}
	if t.description != "" {
		f["description"] = literal(t.description)
	}
	if len(t.dependsOn) > 0 {
		f["dependsOn"] = oneOrList(literals(t.dependsOn))
	}
	if t.cached {
		f["inputs"] = "[" + strings.Join(append(t.inputs.calls("Inputs"), "...shared"), ", ") + "]"
	}
	if outputs := t.outputs.calls("Outputs"); t.cached || outputs != nil {
		f["outputs"] = oneOrList(outputs)
	}
	return f
}

// changes returns the fields that turn from into to.
func changes(from, to fields) fields {
	changed := maps.Clone(to)
	for name, code := range from {
		switch to[name] {
		case code:
			delete(changed, name)
		case "":
			changed[name] = "null"
		}
	}
	return changed
}

func oneOrList(items []string) string {
	if len(items) == 1 {
		return items[0]
	}
	return "[" + strings.Join(items, ", ") + "]"
}

// literal spells text as a JSON string, which JavaScript reads the same way.
func literal(text string) string {
	var code strings.Builder
	encoder := json.NewEncoder(&code)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // any string can be encoded
	return strings.TrimSuffix(code.String(), "\n")
}

func literals(texts []string) (codes []string) {
	for _, text := range texts {
		codes = appendNew(codes, literal(text))
	}
	return codes
}

// enclose puts items on one line if they fit, and else each on its own.
func enclose(indent, opening string, items []string, closing, padding string) string {
	if len(items) == 0 {
		padding = ""
	}
	line := indent + opening + padding + strings.Join(items, ", ") + padding + closing
	if len(line) <= lineWidth || len(items) == 0 {
		return line + "\n"
	}
	inner := "\n" + indent + "  "
	return indent + opening + inner + strings.Join(items, ","+inner) + ",\n" + indent + closing + "\n"
}

func (e entry) code() string {
	key := e.key
	if strings.ContainsAny(key, "#:-") {
		key = literal(key)
	}
	var members []string
	for _, name := range []string{"description", "dependsOn", "inputs", "outputs"} {
		if code := e.fields[name]; code != "" {
			members = append(members, name+": "+code)
		}
	}
	return enclose("  ", key+": {", members, "},", " ")
}

func (m *migration) render() string {
	var body strings.Builder
	var inputs, outputs bool
	for _, e := range m.entries {
		body.WriteString(e.code())
		inputs = inputs || strings.Contains(e.fields["inputs"], "...shared")
		outputs = outputs || strings.Contains(e.fields["outputs"], "Outputs.")
	}
	imports, shared := "packageScripts", ""
	if outputs {
		imports = "Outputs, " + imports
	}
	if inputs {
		imports = "Inputs, " + imports
		shared = "// What every cached task reads. A pattern that starts with // starts at the root.\n" +
			enclose("", "const shared = [", m.shared.calls("Inputs"), "];", "") + "\n"
	}
	comments := []string{"Each key is a package.json script. It is cached if it has both inputs and outputs."}
	return "import { " + imports + " } from \"nadle\";\n\n" + shared +
		"// " + strings.Join(appendNew(comments, m.comments...), "\n// ") + "\npackageScripts({\n" + body.String() + "});\n"
}
