package remotecache_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
	"github.com/nadle-go/nadle/test/turbod"
)

// BenchmarkRemote builds in three fresh checkouts: without a server, with uploads, and from
// the server. It reports each run's time and the CPU time of all its processes.
func BenchmarkRemote(b *testing.B) {
	server := turbod.Start(b)
	for _, shape := range []struct{ tasks, bytes int64 }{{500, 1 << 10}, {4, 64 << 20}} {
		b.Run(fmt.Sprintf("%dx%dKiB", shape.tasks, shape.bytes>>10), func(b *testing.B) {
			var noise strings.Builder
			_, err := io.CopyN(&noise, rand.NewChaCha8([32]byte{}), shape.bytes)
			check.NoError(b, err)
			source := harness.NewProject(b)
			source.Write("noise", noise.String())
			config, names := "-- nadle.config.yaml --\ntasks:\n", []string{"--parallel"}
			for i := range shape.tasks {
				config += fmt.Sprintf("  t%d: { run: cp %s out%[1]d, inputs: [], outputs: [out%[1]d] }\n", i, source.Path("noise"))
				names = append(names, fmt.Sprint("t", i))
			}
			for round := 0; b.Loop(); round++ {
				for _, run := range []string{"local", "upload", "fetch"} {
					project := machine(b, server.URL, config)
					project.Use(harness.PlainBinary(b))
					project.Setenv("NADLE_REMOTE_CACHE_TEAM", fmt.Sprint(team(b), round))
					if run == "local" {
						project.Unsetenv("NADLE_REMOTE_CACHE")
					}
					command, start := project.Command(names...), time.Now()
					result := project.StartCommand(command).Wait().Expect(b, 0)
					b.ReportMetric(time.Since(start).Seconds(), run+"-s")
					b.ReportMetric((command.ProcessState.UserTime() + command.ProcessState.SystemTime()).Seconds(), run+"-cpu-s")
					if hits := int64(strings.Count(result.Stdout, "FROM-CACHE")); (hits == shape.tasks) != (run == "fetch") {
						b.Fatalf("%s had %d hits: %s", run, hits, result.Stderr)
					}
				}
			}
		})
	}
}
