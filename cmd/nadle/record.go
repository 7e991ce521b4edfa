package main

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/reporters"
)

// recording is the file of --events or of --trace.
type recording struct {
	flag, path string
	reporters.Recorder
}

func isStdout(path string) bool { return path == "-" || path == "/dev/stdout" }

// startRecordings opens the files before any task runs, so that a bad path fails early. It also comes before signals
// are caught, since opening a named pipe blocks until it has a reader.
func startRecordings(line *commandLine) (all []recording, err error) {
	for _, wanted := range []struct {
		flag, path string
		start      func(*os.File) reporters.Recorder
	}{
		{"events", line.Events, func(file *os.File) reporters.Recorder { return reporters.NewEventLog(file, version) }},
		{"trace", line.Trace, reporters.NewTrace},
	} {
		if wanted.path == "" {
			continue
		}
		one := recording{flag: wanted.flag, path: wanted.path}
		file, err := createRecording(wanted.path, line.Sandbox)
		if err != nil {
			return nil, endRecordings(all, one.failure(err))
		}
		one.Recorder = wanted.start(file)
		all = append(all, one)
	}
	return all, nil
}

func createRecording(path string, untrusted bool) (*os.File, error) {
	if isStdout(path) {
		return os.Stdout, nil
	}
	// A link that came with the checkout must not choose which file is overwritten.
	for part := filepath.Clean(path); untrusted && filepath.IsLocal(part) && part != "."; part = filepath.Dir(part) {
		if info, err := os.Lstat(part); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			return nil, errors.New(part + " is a link, which --sandbox does not follow")
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
}

// endRecordings closes the files and reports their errors. It returns failure, or else the first of those.
func endRecordings(all []recording, failure error) error {
	result := failure
	for _, one := range all {
		if err := one.Close(failure); err != nil {
			result = cmp.Or(result, printError(one.failure(err)))
		}
	}
	return result
}

func (r recording) failure(err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	}
	return failf("Cannot write the --%s file %s: %v.", r.flag, r.path, err)
}
