// Command rogue is a plugin whose one task type misbehaves on request.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/nadle-go/nadle/tasks/plugin"
)

type options struct {
	Act string `json:"act"`
}

// The act "late" leaves a goroutine that panics during the act "next", if one process runs both.
var (
	leftover sync.WaitGroup
	nextTask = make(chan struct{})
)

func act(ctx context.Context, task *plugin.Task, options options) error {
	if err := exec.Command("sh", "-c", "echo $PPID >> plugins").Run(); err != nil {
		return err
	}
	fmt.Println("printed")
	task.Logf("logged %s", options.Act)
	task.Progress(1, 2, "halfway")
	switch options.Act {
	case "look":
		input, _ := io.ReadAll(os.Stdin)
		task.Logf("saw [%s] [%s] %q", os.Getenv("CARGO"), input, task.Args)
	case "ask":
		var answer string
		fmt.Print("plugin? ")
		_, err := fmt.Scanln(&answer)
		task.Logf("plugin got %s", answer)
		return err
	case "exit":
		os.Exit(0)
	case "panic":
		panic("overboard")
	case "late":
		leftover.Go(func() {
			<-nextTask
			panic("late")
		})
	case "next":
		close(nextTask)
		leftover.Wait()
	case "fail":
		return errors.Join(exec.Command("./escape").Run(), errors.New("aground"))
	case "wait":
		return exec.Command("sh", "-c", ": > waiting; until [ -e go-on ]; do sleep 0.02; done").Run()
	case "hang":
		time.Sleep(time.Minute)
	case "obey":
		<-ctx.Done()
		task.Warnf("told")
	}
	return nil
}

func main() {
	fmt.Println("starting up")
	plugin.Serve(plugin.Types{"Act": plugin.Define(act)})
}
