//go:build amd64 || arm64

package sandbox

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// privateDir holds a sandbox's HOME and temporary folder.
const privateDir = "/nadle-sandbox"

func supported() error { return nil }

// unshare gives a new process its namespaces, in which it keeps its user and has
// the capabilities to set them up.
func unshare(attr *syscall.SysProcAttr, network bool) {
	attr.Cloneflags = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC
	if !network {
		attr.Cloneflags |= unix.CLONE_NEWNET
	}
	attr.UidMappings, attr.GidMappings = identity("uid_map", os.Geteuid()), identity("gid_map", os.Getegid())
	// The overlay goes on using the last three to copy files up.
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN,
		unix.CAP_DAC_OVERRIDE, unix.CAP_FOWNER, unix.CAP_CHOWN}
}

// identity maps our own id to itself. Root maps all that it can, so that it can
// work in another user's project.
func identity(file string, own int) (ids []syscall.SysProcIDMap) {
	if os.Geteuid() == 0 {
		text, _ := os.ReadFile("/proc/self/" + file) // Without it, our own id has to do.
		for line := range strings.Lines(string(text)) {
			var first, outside, size int
			if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil {
				ids = append(ids, syscall.SysProcIDMap{ContainerID: first, HostID: first, Size: size})
			}
		}
	}
	if ids == nil {
		ids = []syscall.SysProcIDMap{{ContainerID: own, HostID: own, Size: 1}}
	}
	return ids
}

// enterNamespaces sets up the namespaces of this process, and then drops the capabilities to change them.
func enterNamespaces(p plan) (descriptors []int, err error) {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return nil, kernelErrorf("a user namespace may not mount here, perhaps because of AppArmor (%v)", err)
	}
	if !p.Network {
		if err := raiseLoopback(); err != nil {
			return nil, kernelErrorf("a user namespace cannot have a loopback here (%v)", err)
		}
	}
	var project unix.Stat_t
	if err := unix.Stat(p.Root, &project); err != nil {
		return nil, &os.PathError{Op: "stat", Path: p.Root, Err: err}
	}
	t := &tree{plan: p, mode: project.Mode & 0o777}
	if err := t.build(); err != nil {
		return nil, err
	}
	if err := errors.Join(unix.Chdir(t.top), unix.PivotRoot(".", ".")); err != nil {
		return nil, kernelErrorf("a user namespace cannot change its root here (%v)", err)
	}
	if err := errors.Join(unix.Unmount(".", unix.MNT_DETACH), os.Chdir(p.Root), setHome(privateDir, p.Home)); err != nil {
		return nil, err
	}
	// The project is a mount of its own, at whose edge git would stop looking for the repository.
	if err := os.Setenv("GIT_DISCOVERY_ACROSS_FILESYSTEM", "1"); err != nil {
		return nil, err
	}
	// Root could not otherwise write to a project that another user owns.
	var kept uint32
	if os.Geteuid() == 0 && project.Uid != 0 {
		kept = 1<<unix.CAP_DAC_OVERRIDE | 1<<unix.CAP_FOWNER
	}
	return []int{t.upper, t.memory}, restrictAllThreads(p, kept)
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	request, err := unix.NewIfreq("lo")
	if err == nil {
		request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
		err = unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
	}
	return errors.Join(err, unix.Close(socket))
}
