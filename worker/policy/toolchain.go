package policy

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/subpath"
)

const (
	systemFolders = "/usr /bin /sbin /lib /lib32 /lib64 /libx32 /etc /nix/store /gnu/store /snap /sys/devices/system/cpu"
	// toolParts are the folders that hold programs in a folder such as ~/.cargo,
	// which also holds credentials.
	toolParts = "bin sbin shims lib lib64 libexec include versions installs install plugins tools toolchains pyenv.d"
)

// Toolchain is what confined code can read besides the project and its allowances.
type Toolchain struct {
	// Paths are real, and exist.
	Paths []string
	// Links are those on the way to Paths.
	Links []Link
	// Env tells tools where the parts are that they would look for under HOME.
	Env []string
}

// Secrets returns the well-known paths in the system's folders that stay hidden.
// Only root could read most of them.
func Secrets() []string {
	return strings.Fields("/etc/shadow /etc/shadow- /etc/gshadow /etc/gshadow- /etc/ssh /etc/ssl/private " +
		"/etc/pki/tls/private /etc/letsencrypt /etc/krb5.keytab " +
		"/etc/kubernetes /etc/wireguard /etc/NetworkManager/system-connections")
}

// IsSystem reports whether a real path lies in one of the system's own folders.
func IsSystem(path string) bool { return WithinAny(strings.Fields(systemFolders), path) }

// toolchains holds one for each root and PATH, since finding it reads folders.
var toolchains sync.Map

// Toolchain returns the system's folders and the installations that PATH leads to.
func (p *Policy) Toolchain() *Toolchain {
	key := [2]string{p.Root, p.search}
	known, ok := toolchains.Load(key)
	if !ok {
		known, _ = toolchains.LoadOrStore(key, findToolchain(p.Root, p.search))
	}
	return known.(*Toolchain)
}

type finder struct {
	Toolchain
	checkout, home, temporary string
}

func findToolchain(root, search string) *Toolchain {
	f := &finder{checkout: checkoutOf(root), home: home()}
	f.temporary, _ = Trace(os.TempDir())
	for folder := range strings.FieldsSeq(systemFolders) {
		f.add(f.follow(folder))
	}
	// These are often links into /run.
	f.add(f.follow("/etc/resolv.conf"))
	f.add(f.follow("/etc/localtime"))
	for _, folder := range filepath.SplitList(search) {
		if folder = f.follow(folder); folder != "" && !f.broad(folder) {
			f.addInstallation(folder)
			f.addLinked(folder)
		}
	}
	f.addToolHome(search, "corepack", "COREPACK_HOME", ".cache/node/corepack")
	f.addToolHome(search, "rustup", "RUSTUP_HOME", ".rustup")
	f.addToolHome(search, "go", "GOMODCACHE", "go/pkg/mod")
	f.addGitFolders(root)
	return &f.Toolchain
}

// follow returns the real path, or "" for one that is missing or leads through the checkout.
func (f *finder) follow(path string) string {
	if !filepath.IsAbs(path) {
		return ""
	}
	resolved, links := Trace(path)
	if _, err := os.Lstat(resolved); err != nil || Within(f.checkout, resolved) || through(f.checkout, links) {
		return ""
	}
	f.Links = append(f.Links, links...)
	return resolved
}

func (f *finder) add(path string) {
	if path != "" && !WithinAny(f.Paths, path) {
		f.Paths = append(f.Paths, path)
	}
}

// broad reports whether a folder holds far more than a tool.
func (f *finder) broad(folder string) bool {
	return Within(folder, f.home) || Within(folder, f.checkout) || Within(folder, f.temporary) ||
		slices.Contains(strings.Fields("/tmp /var /var/tmp /run /home /root /mnt /srv /dev /proc /sys"), folder)
}

// addInstallation adds a folder of programs, with what they keep beside it.
func (f *finder) addInstallation(folder string) {
	parent := filepath.Dir(folder)
	switch modules, _, packaged := strings.Cut(folder+"/", "/node_modules/"); {
	case packaged:
		f.add(modules + "/node_modules")
	case !slices.Contains([]string{"bin", "sbin", "shims"}, filepath.Base(folder)) || f.broad(parent):
		f.add(folder)
	case filepath.Dir(parent) == f.home && strings.HasPrefix(filepath.Base(parent), "."):
		for part := range strings.FieldsSeq(toolParts) {
			f.add(f.follow(filepath.Join(parent, part)))
		}
	default:
		f.add(parent)
	}
}

// addLinked adds the installations that the links in a folder of programs lead to.
func (f *finder) addLinked(folder string) {
	// The distribution's own folders are large, and lead nowhere else.
	if IsSystem(folder) && !Within("/usr/local", folder) {
		return
	}
	entries, _ := os.ReadDir(folder) // What we cannot list, a task cannot either.
	for _, entry := range entries {
		if entry.Type() != fs.ModeSymlink {
			continue
		}
		program := f.follow(filepath.Join(folder, entry.Name()))
		if info, err := os.Stat(program); err != nil || !info.Mode().IsRegular() || info.Mode()&0o111 == 0 {
			continue
		}
		if beside := filepath.Dir(program); f.broad(beside) || filepath.Dir(beside) == f.home {
			f.add(program)
		} else {
			f.addInstallation(beside)
		}
	}
}

// addToolHome adds the folder under HOME in which a program on PATH keeps what it runs.
func (f *finder) addToolHome(search, program, variable, usual string) {
	installed := slices.ContainsFunc(filepath.SplitList(search), func(folder string) bool {
		return f.follow(filepath.Join(folder, program)) != ""
	})
	folder := f.follow(cmp.Or(os.Getenv(variable), filepath.Join(f.home, usual)))
	if installed && folder != "" && !f.broad(folder) {
		f.add(folder)
		f.Env = append(f.Env, variable+"="+folder)
	}
}

// addGitFolders adds the repository of a linked work tree. Its .git is a file that
// could name any folder, so that folder must point back to it.
func (f *finder) addGitFolders(root string) {
	pointed := func(file, prefix string) string {
		if info, err := os.Lstat(file); err != nil || !info.Mode().IsRegular() || info.Size() > 4096 {
			return ""
		}
		text, _ := os.ReadFile(file)
		return subpath.Resolve(filepath.Dir(file), strings.TrimSpace(strings.TrimPrefix(string(text), prefix)))
	}
	marker := filepath.Join(root, ".git")
	if own := f.follow(pointed(marker, "gitdir:")); own != "" && pointed(filepath.Join(own, "gitdir"), "") == marker {
		f.add(f.follow(pointed(filepath.Join(own, "commondir"), "")))
		f.add(own)
	}
}
