// Command go-plugin is an example of a task type written in Go.
package main

import (
	"bytes"
	"context"
	"fmt"
	"os"

	"github.com/nadle-go/nadle/tasks/plugin"
)

type wordCountOptions struct {
	Files  []string `json:"files"`
	Report string   `json:"report"`
}

func wordCount(ctx context.Context, task *plugin.Task, options wordCountOptions) error {
	var report []byte
	for i, file := range options.Files {
		if err := ctx.Err(); err != nil {
			return err
		}
		task.Progress(int64(i), int64(len(options.Files)), file)
		text, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		report = fmt.Appendf(report, "%d %s\n", len(bytes.Fields(text)), file)
	}
	task.Logf("Counted the words of %d file(s)", len(options.Files))
	return os.WriteFile(options.Report, report, 0o644)
}

func main() {
	plugin.Serve(plugin.Types{"WordCount": plugin.Define(wordCount)})
}
