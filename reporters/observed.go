package reporters

import (
	"fmt"
	"path"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// observedLines lists what a task used. Installed packages take a line each, and what is missing there or outside the
// project is only counted.
func observedLines(inputs []protocol.ObservedInput) []string {
	var own, outside, packages []string
	files, missing := map[string]int{}, 0
	for _, input := range inputs {
		installed, isOutside := packageOf(input.Path), path.IsAbs(input.Path) || input.Use == protocol.UseSearched
		line := fmt.Sprintf("%s: %s", input.Use, input.Path)
		switch {
		case input.Use == protocol.UseEntered:
		case input.Use == protocol.UseMissing && (isOutside || strings.Contains(input.Path, "node_modules")):
			missing++
		case installed != "":
			files[installed]++
			if files[installed] == 1 {
				packages = append(packages, installed)
			}
		case isOutside:
			outside = append(outside, line)
		default:
			own = append(own, line)
		}
	}
	for _, installed := range packages {
		own = append(own, fmt.Sprintf("%s: %s (%d of its paths)", protocol.UseRead, installed, files[installed]))
	}
	if missing > 0 {
		outside = append(outside, fmt.Sprintf("missing: %d more, in node_modules or outside the project", missing))
	}
	return append(own, outside...)
}

// packageOf returns the folder of the installed package in which a path lies, or "".
func packageOf(file string) string {
	const folder = "node_modules/"
	at := strings.LastIndex(file, folder)
	if at < 0 {
		return ""
	}
	names := strings.Split(file[at+len(folder):], "/")
	length := 1
	if strings.HasPrefix(names[0], "@") {
		length = min(2, len(names))
	}
	return file[:at] + folder + path.Join(names[:length]...)
}
