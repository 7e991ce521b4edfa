package project

import "strings"

// FindID returns the id of the one workspace that --filter would take a name for, or "".
func (p *Project) FindID(name string) string {
	if w := p.Find(name); w != nil {
		return w.ID
	}
	if found, _ := p.named(p.Workspaces, name); len(found) == 1 && !strings.ContainsAny(name, "*?[{") {
		return found[0].ID
	}
	return ""
}

// ReadSettings returns the text of a settings file, or nil if it is missing or may not be read.
func (p *Project) ReadSettings(file string) (text []byte) {
	if file == p.Workspaces[0].Dir+"/package.json" && p.Workspaces[0].Manifest != nil {
		return p.Workspaces[0].Manifest.Text
	}
	if isFile(file) && p.checkReadable(file) == nil {
		text, _ = readText(file)
	}
	return text
}
