package main

import (
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator"
)

// initProject is the one command that has no config to load.
func initProject(line *commandLine) error {
	inv := newInvocation(line, false)
	defer inv.reporter.Close()
	err := inv.writeConfig()
	if err != nil {
		inv.reporter.Fail(err)
	}
	return err
}

func (inv *invocation) writeConfig() error {
	dir, err := currentDir()
	if err != nil {
		return err
	}
	written, err := coordinator.Init(inv.ctx, dir)
	if err != nil {
		return err
	}
	if relative, err := filepath.Rel(dir, written.File); err == nil {
		written.File = relative
	}
	inv.reporter.Initialized(written.File, written.Tasks, written.Notes)
	return nil
}
