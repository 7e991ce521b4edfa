package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// command returns the line of a target, or nil for one that runs its script. It adds the line's settings to t.
func (n *nx) command(p *nxProject, name string, target nxTarget, t *turboTask) (line *string, ok bool) {
	options := maps.Clone(target.Options)
	take := func(key string) any {
		defer delete(options, key)
		return options[key]
	}
	switch {
	case target.Command != "" || target.Executor == "nx:run-commands":
	case target.Executor == "nx:noop" || target.Executor == "" && p.scripts[p.script(name)] == "":
		return new(""), true
	case target.Executor == "" || target.Executor == "nx:run-script":
		if script, _ := take("script").(string); script != "" && script != name {
			return new(p.all[script]), p.all[script] != ""
		}
		return nil, true
	default:
		return nil, false
	}
	var lines []string
	var bare []bool
	single, _ := take("command").(string)
	listed, _ := take("commands").([]any)
	for _, item := range append(listed, cmp.Or(target.Command, single)) {
		members, isObject := item.(map[string]any)
		if isObject {
			item = members["command"]
		}
		if text, _ := item.(string); text != "" {
			lines = append(lines, strings.TrimSpace(strings.ReplaceAll(p.interpolate(text, target), "{args}", "")))
			bare = append(bare, cmp.Or(members["forwardAllArgs"], options["forwardAllArgs"]) == false)
		}
	}
	variables := stringsOf(take("env"))
	for _, variable := range slices.Sorted(maps.Keys(variables)) {
		t.variables = append(t.variables, [2]string{variable, variables[variable]})
	}
	if file, _ := take("envFile").(string); file != "" {
		t.envFiles = []string{p.fromWorkspace(p.interpolate(file, target))}
	}
	if text, _ := take("readyWhen").(string); text != "" {
		t.Persistent, t.ready = new(true), "{ log: "+literal(text)+" }"
	}
	if strings.Contains(strings.Join(lines, ""), "NX_") {
		n.note("These Nx targets name a variable that only Nx may set: %s.", p.Name+":"+name)
	}
	folder, _ := take("cwd").(string)
	together := take("parallel") != false &&
		(isTrue(t.Persistent) || serves(name, strings.Join(lines, "\n")) || slices.ContainsFunc(lines, neverEnds))
	for i := range lines {
		if !bare[i] {
			lines[i] += forwarded(options)
		}
	}
	return joinLines(lines, together, p.fromWorkspace(p.interpolate(folder, target))),
		len(lines) > 0 && !strings.Contains(strings.Join(lines, ""), "{args.")
}

// forwarded returns what Nx appends to a command: its option "args", and a flag for each option that it does not know.
func forwarded(options map[string]any) (text string) {
	for _, key := range slices.Sorted(maps.Keys(options)) {
		switch value := options[key].(type) {
		case map[string]any:
		case []any:
			if key == "args" {
				text += " " + strings.TrimSpace(fmt.Sprintln(value...))
			}
		default:
			if key == "args" {
				text += fmt.Sprint(" ", value)
			} else if !isOneOf(key, "color tty forwardAllArgs") {
				text += " " + plainWord(fmt.Sprintf("--%s=%v", key, value)).source
			}
		}
	}
	return text
}

// joinLines makes one line of commands that each have a shell of their own, in a folder.
func joinLines(lines []string, together bool, folder string) *string {
	for i := range lines {
		if len(lines) > 1 {
			lines[i] = "(" + lines[i] + ")"
		}
	}
	line := strings.Join(lines, " && ")
	if together && len(lines) > 1 {
		line = strings.Join(lines, " & ") + " & wait"
	}
	if folder != "." {
		line = "cd " + plainWord(folder).source + " || exit; " + line
	}
	return &line
}
