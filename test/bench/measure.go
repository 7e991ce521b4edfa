package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// subject is one command to time, with what goes before and after it.
type subject struct {
	name, dir string
	size      int
	args, env []string
	// prepare gets a number that differs for each repetition. It and check may be nil.
	prepare func(nonce int64) error
	check   func() error
}

// sample is the cost of one command. memory is the peak of its largest process, in bytes.
type sample struct {
	wall, cpu time.Duration
	memory    int64
}

// pause lets files outgrow the age within which runners distrust their times, as they would under a user's hands.
const pause = 100 * time.Millisecond

// once runs the command, with its output going to a file.
func (b *bench) once(s *subject) (sample, error) {
	home := filepath.Join(b.dir, "home")
	if err := os.MkdirAll(home, 0o777); err != nil {
		return sample{}, err
	}
	log, err := os.Create(filepath.Join(b.dir, "last.log"))
	if err != nil {
		return sample{}, err
	}
	defer func() { _ = log.Close() }()
	command := exec.Command(s.args[0], s.args[1:]...)
	command.Dir, command.Stdout, command.Stderr = s.dir, log, log
	command.Env = append([]string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + home, "DO_NOT_TRACK=1", "npm_config_update_notifier=false",
		"npm_config_offline=true",
	}, s.env...)
	time.Sleep(pause)
	started := time.Now()
	err = command.Run()
	wall := time.Since(started)
	if err != nil {
		output, _ := os.ReadFile(log.Name())
		return sample{}, fmt.Errorf("%s in %s: %w\n%s", s.name, s.dir, err, output[max(0, len(output)-2000):])
	}
	state := command.ProcessState
	result := sample{wall: wall, cpu: state.UserTime() + state.SystemTime()}
	if usage, ok := state.SysUsage().(*syscall.Rusage); ok {
		result.memory = usage.Maxrss
		if runtime.GOOS == "linux" {
			result.memory <<= 10
		}
	}
	if s.check != nil {
		err = s.check()
	}
	return result, err
}

const rowFormat = "%-28s %7s  %-7s %12s %22s %12s %8s  %s\n"

// compare times the subjects in turns, and prints a row for each, with its ratio to the first.
func (b *bench) compare(title string, subjects ...*subject) error {
	samples := make([][]sample, len(subjects))
	for range b.reps {
		nonce := time.Now().UnixNano()
		for i, s := range subjects {
			if s.prepare != nil {
				if err := s.prepare(nonce); err != nil {
					return err
				}
			}
			result, err := b.once(s)
			if err != nil {
				return err
			}
			samples[i] = append(samples[i], result)
		}
	}
	var first time.Duration
	for i, s := range subjects {
		var walls, cpus []time.Duration
		var memory int64
		for _, result := range samples[i] {
			walls, cpus, memory = append(walls, result.wall), append(cpus, result.cpu), max(memory, result.memory)
		}
		ratio := ""
		if i == 0 {
			first = median(walls)
		} else {
			ratio = fmt.Sprintf("%.2f", float64(median(walls))/float64(first))
		}
		fmt.Printf(rowFormat, title, strconv.Itoa(s.size), s.name, milliseconds(median(walls)),
			milliseconds(slices.Min(walls))+" to "+milliseconds(slices.Max(walls)), milliseconds(median(cpus)),
			fmt.Sprintf("%d MB", memory/1e6), ratio)
	}
	return nil
}

func median(times []time.Duration) time.Duration {
	sorted := slices.Sorted(slices.Values(times))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func milliseconds(d time.Duration) string {
	if d < 100*time.Millisecond {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%d ms", d.Milliseconds())
}
