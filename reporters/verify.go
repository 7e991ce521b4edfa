package reporters

import (
	"fmt"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Verification prints the result of --verify, at every log level.
func (r *Reporter) Verification(result *protocol.Verification) {
	if r.settings.JSON {
		r.JSON(result)
		return
	}
	var b strings.Builder
	p := r.palette
	for _, f := range result.Findings {
		fmt.Fprintf(&b, "%s %s\n", p.red.paint("×"), oneLine(describeFinding(f)))
		if f.Fix.Add != "" {
			fmt.Fprintf(&b, "  In %s, add to %s: %s\n", oneLine(f.Fix.Config), f.Fix.Field, p.bold.paint(oneLine(f.Fix.Add)))
		}
	}
	fmt.Fprintf(&b, "%s %d task(s) with declarations checked, %d problem(s).\n",
		p.bold.paint("Verify:"), len(result.Verified), len(result.Findings))
	r.print(b.String())
}

func describeFinding(f protocol.Finding) string {
	const most = 3
	files := strings.Join(f.Files[:min(len(f.Files), most)], ", ")
	if len(f.Files) > most {
		files += fmt.Sprintf(" and %d more", len(f.Files)-most)
	}
	switch {
	case f.Kind == protocol.Unverified:
		return fmt.Sprintf("%s could not be checked in full: %s", f.Task, f.Reason)
	case f.Kind == protocol.UndeclaredOutput:
		return fmt.Sprintf("%s wrote what it does not declare: %s", f.Task, files)
	case f.Kind == protocol.MissingDependency:
		return fmt.Sprintf("%s read outputs of %s without depending on it: %s", f.Task, f.Producer, files)
	case f.Producer != "":
		return fmt.Sprintf("%s read outputs of %s, which are not in its key: %s", f.Task, f.Producer, files)
	}
	return fmt.Sprintf("%s read what it does not declare: %s", f.Task, files)
}
