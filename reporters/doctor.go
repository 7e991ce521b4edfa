package reporters

import (
	"fmt"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Doctor prints the checks and their totals.
func (r *Reporter) Doctor(checks []protocol.Check) {
	p := r.palette
	marks := map[protocol.CheckStatus]string{
		protocol.CheckOK:      p.green.paint("✓"),
		protocol.CheckWarning: p.yellow.paint("!"),
		protocol.CheckError:   p.red.paint("×"),
	}
	found := map[protocol.CheckStatus]int{}
	var b strings.Builder
	for _, check := range checks {
		found[check.Status]++
		b.WriteString(marks[check.Status] + " " + oneLine(check.Message) + "\n")
	}
	fmt.Fprintf(&b, "\n%s %d checks, %d warning(s), %d error(s).\n",
		p.bold.paint("Doctor:"), len(checks), found[protocol.CheckWarning], found[protocol.CheckError])
	r.print(b.String())
}
