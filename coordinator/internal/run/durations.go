package run

import (
	"bytes"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	durationsHeader = "nadle-durations 1\n"
	// maxDurations bounds the file. Past it, only the latest run's tasks are kept.
	maxDurations = 100_000
)

// durations holds how long each task took when it last ran, by id. They only choose
// between tasks that are all ready, so a missing or damaged file is no error. After
// its header, the file has a line for each task: microseconds, a space and the id.
type durations map[string]time.Duration

func readDurations(c *cache.Cache) durations {
	data, _ := textfile.Read(c.DurationsPath())
	recorded := make(durations, min(bytes.Count(data, []byte("\n")), maxDurations))
	if lines, ok := strings.CutPrefix(string(data), durationsHeader); ok {
		for line := range strings.SplitSeq(lines, "\n") {
			number, id, _ := strings.Cut(line, " ")
			if microseconds, err := strconv.ParseUint(number, 10, 40); err == nil {
				recorded[id] = time.Duration(microseconds) * time.Microsecond
			}
		}
	}
	return recorded
}

// save adds to what is recorded.
func (d durations) save(options protocol.Options, c *cache.Cache) {
	if len(d) == 0 || !options.Cache {
		return
	}
	all := readDurations(c)
	maps.Copy(all, d)
	if len(all) > maxDurations {
		all = d
	}
	data := []byte(durationsHeader)
	for id, duration := range all {
		data = fmt.Appendf(data, "%d %s\n", duration.Microseconds(), id)
	}
	c.WriteDurations(data)
}
