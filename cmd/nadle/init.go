package main

import (
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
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
	initialize := coordinator.Init
	if inv.line.Auto {
		initialize = coordinator.InitAuto
	}
	written, err := initialize(inv.ctx, dir)
	if err != nil {
		return err
	}
	root := filepath.Dir(written.File)
	if relative, err := filepath.Rel(dir, written.File); err == nil {
		written.File = relative
	}
	for _, other := range written.Others {
		relative, _ := filepath.Rel(dir, other) // Both are absolute.
		written.File += ", " + relative
	}
	inv.reporter.Wrote(written.File, written.Tasks, written.Shortcuts, written.Notes)
	return inv.checkConfig(root)
}

// checkConfig loads the new config and plans all that it declares. It stores nothing.
func (inv *invocation) checkConfig(root string) error {
	session, err := coordinator.SetUpProcess().Open(inv.ctx, coordinator.Request{
		Dir: root, ReadOnly: true, Sandbox: inv.line.allowance(root), Listener: func(protocol.Event) {}, Hurry: inv.hurry,
	})
	if err != nil {
		return err
	}
	defer session.Close()
	tasks, problems := session.CheckPlans()
	inv.reporter.Checked(tasks, problems, session.CheckShortcuts(inv.ctx), session.Suggested())
	if len(problems) > 0 {
		return protocol.Failf(protocol.ConfigurationError, "The config was written, but not all of it can run yet.")
	}
	return nil
}
