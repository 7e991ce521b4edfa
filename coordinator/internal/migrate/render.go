package migrate

import (
	"encoding/json"
	"maps"
	"regexp"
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
	if t.command != nil {
		f["command"] = literal(*t.command)
	}
	if t.variables != nil {
		var members []string
		for _, pair := range t.variables {
			members = append(members, property(pair[0])+": "+literal(pair[1]))
		}
		f["env"] = "{ " + strings.Join(members, ", ") + " }"
	}
	if t.envFiles != nil {
		f["envFile"] = oneOrList(literals(t.envFiles))
	}
	if t.interactive {
		f["interactive"] = "true"
	}
	if t.service {
		f["service"] = t.serviceCode()
	}
	if t.cached {
		f["inputs"] = "[" + strings.Join(append(t.inputs.calls("Inputs"), "...shared"), ", ") + "]"
	}
	if outputs := t.outputs.calls("Outputs"); t.cached || outputs != nil {
		f["outputs"] = oneOrList(outputs)
	}
	for name, owner := range map[string]string{"inputs": "Inputs", "outputs": "Outputs"} {
		if t.auto && t.cached {
			f[name] = owner + ".auto({ otherwise: " + f[name] + " })"
		} else if t.auto {
			f[name] = owner + ".auto()"
		}
	}
	return f
}

func (t *task) serviceCode() string {
	var members []string
	if t.ready != "" {
		members = append(members, "ready: "+t.ready)
	}
	if len(t.with) > 0 {
		members = append(members, "with: "+oneOrList(literals(t.with)))
	}
	if members == nil {
		return "true"
	}
	return "{ " + strings.Join(members, ", ") + " }"
}

// property spells the key of an object's member.
func property(key string) string {
	switch {
	case key == "__proto__":
		return "[" + literal(key) + "]"
	case regexp.MustCompile(`^[A-Za-z_]\w*$`).MatchString(key):
		return key
	}
	return literal(key)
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
	var members []string
	for _, name := range strings.Fields("description command dependsOn env envFile service interactive inputs outputs") {
		if code := e.fields[name]; code != "" {
			members = append(members, name+": "+code)
		}
	}
	return enclose("  ", property(e.key)+": {", members, "},", " ")
}

func (m *migration) renderOptions() string {
	text := "configure({\n" +
		"  // Use every core, print the output of cached tasks too, and never take one name for another.\n" +
		"  maxWorkers: \"100%\",\n"
	if m.options["concurrency"] != "" {
		text = "configure({\n  // Print the output of cached tasks too, and never take one name for another.\n"
	}
	text += "  replayLogs: true,\n  exact: true,\n"
	for _, option := range slices.Sorted(maps.Keys(m.options)) {
		text += "  " + option + ": " + m.options[option] + ",\n"
	}
	if len(m.shortcuts) > 0 {
		text += "  // Each name runs its line, in which a name is always that of a task.\n  shortcuts: {\n"
		for _, shortcut := range m.shortcuts {
			text += "    " + property(shortcut[0]) + ": " + literal(shortcut[1]) + ",\n"
		}
		text += "  },\n"
	}
	return text + "});\n\n"
}

func (m *migration) render() string {
	var body strings.Builder
	var inputs, outputs, shares, auto bool
	for _, e := range m.entries {
		body.WriteString(e.code())
		inputs = inputs || e.fields["inputs"] != "" && e.fields["inputs"] != "null"
		shares = shares || strings.Contains(e.fields["inputs"], "...shared")
		auto = auto || strings.HasPrefix(e.fields["inputs"], "Inputs.auto")
		outputs = outputs || strings.Contains(e.fields["outputs"], "Outputs.")
	}
	imports, shared := "configure, packageScripts", ""
	if outputs {
		imports = "Outputs, " + imports
	}
	if inputs {
		imports = "Inputs, " + imports
	}
	if shares {
		shared = "// What every cached task reads. A pattern that starts with // starts at the root.\n" +
			enclose("", "const shared = [", m.shared.calls("Inputs"), "];", "") + "\n"
	}
	comments := []string{"Each key is a package.json script. It is cached if it has both inputs and outputs."}
	if auto {
		comments = append(comments, "auto() is what the task is seen to read or write. Where that cannot be seen, "+
			"as on macOS, \"otherwise\" counts.")
	}
	return "import { " + imports + " } from \"nadle\";\n\n" + m.renderOptions() + shared +
		"// " + strings.Join(appendNew(comments, m.comments...), "\n// ") + "\npackageScripts({\n" + body.String() + "});\n"
}
