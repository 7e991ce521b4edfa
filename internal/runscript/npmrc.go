package runscript

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
)

// npmrc merges the user's .npmrc, those in dirs and the npm_config_* variables, of which a later one wins.
// It adds to s.Config what the manager would export.
func (src Source) npmrc(s *Settings, dirs ...string) map[string]string {
	files := []string{cmp.Or(src.variable("npm_config_userconfig"), src.inHome(".npmrc"))}
	for _, dir := range slices.Compact(dirs) {
		files = append(files, filepath.Join(dir, ".npmrc"))
	}
	return src.mergeNpmrc(s, files...)
}

// Exported returns the settings in files that `npm run` exports in a project, by their names after npm_config_.
func (src Source) Exported(root string) map[string]string {
	s := &Settings{Config: map[string]string{}}
	src.mergeNpmrc(s, src.variable("npm_config_npm_globalconfig"), src.variable("npm_config_globalconfig"))
	src.npmrc(s, root)
	return s.Config
}

func (src Source) mergeNpmrc(s *Settings, files ...string) map[string]string {
	values := map[string]string{}
	for _, file := range files {
		for line := range strings.Lines(strings.ReplaceAll(string(src.Read(file)), "\r", "\n")) {
			key, value, assigned := strings.Cut(line, "=")
			key = strings.TrimSpace(key)
			if strings.HasPrefix(key, "[") {
				break
			}
			// Credentials start with "_" or with a registry's address, and are never exported.
			if key == "" || strings.ContainsAny(key[:1], "#;_/@") || strings.ContainsAny(key+value, "\x00") {
				continue
			}
			if !assigned {
				value = "true"
			}
			values[key] = src.expand(s, unquote(strings.TrimSpace(value)))
		}
	}
	for key, value := range values {
		if value == "false" {
			value = ""
		}
		if name := strings.ReplaceAll(strings.ToLower(key), "-", "_"); !strings.ContainsAny(name, "[] ") {
			s.Config[name] = value
		}
	}
	src.override(values, "npm_config_")
	return values
}

// variable reads a setting from the environment, where its name may be in either case.
func (src Source) variable(name string) string {
	return cmp.Or(src.Getenv(name), src.Getenv(strings.ToUpper(name)))
}

// override replaces the settings that have a variable.
func (src Source) override(values map[string]string, prefix string) {
	for _, key := range []string{"script-shell", "node-options", "ignore-scripts", "enable-pre-post-scripts"} {
		if value := src.variable(prefix + strings.ReplaceAll(key, "-", "_")); value != "" {
			values[key] = value
		}
	}
}

// unquote returns a value without its quotes, or else without the comment that follows it.
func unquote(value string) string {
	var text string
	switch {
	case strings.HasPrefix(value, `"`) && json.Unmarshal([]byte(value), &text) == nil:
		return text
	case len(value) > 1 && value[0] == value[len(value)-1] && strings.ContainsAny(value[:1], `"'`):
		return value[1 : len(value)-1]
	}
	return strings.TrimSpace(value[:strings.IndexAny(value+";", ";#")])
}

// expand replaces each ${NAME} of a variable that is set. The managers differ on any other.
func (src Source) expand(s *Settings, value string) string {
	var expanded strings.Builder
	for {
		before, rest, opened := strings.Cut(value, "${")
		name, after, closed := strings.Cut(rest, "}")
		if !opened || !closed {
			return expanded.String() + value
		}
		replacement := src.Getenv(name)
		if replacement == "" {
			s.Unsure, replacement = true, "${"+name+"}"
		}
		expanded.WriteString(before + replacement)
		value = after
	}
}
