package replay

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/term"
)

// standardStream is the path that stands for standard input or output.
const standardStream = "-"

// fileID identifies a file whatever its name, even one that is yet to be made.
type fileID struct {
	flag  string      // how the user named it
	info  fs.FileInfo // of the file or else of its directory; nil if neither exists
	entry string      // its name in that directory, if it does not exist
}

func locate(flag, path string, stream *os.File) fileID {
	p := fileID{flag: flag}
	var err error
	if path == standardStream {
		p.info, _ = stream.Stat()
	} else if p.info, err = os.Stat(path); err != nil {
		var dir string
		dir, p.entry = filepath.Split(followLinks(path))
		p.info, _ = os.Stat(dir + ".")
	}
	return p
}

// followLinks resolves the last element of path, which need not lead anywhere.
// It never cleans a path, as ".." after a link is not its lexical parent.
func followLinks(path string) string {
	const maxLinks = 40 // Linux's limit
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return path
}

func (p fileID) is(q fileID) bool {
	return p.info != nil && q.info != nil && p.entry == q.entry && os.SameFile(p.info, q.info)
}

func (p fileID) has(mode fs.FileMode) bool { return p.info != nil && p.info.Mode()&mode != 0 }

// isStream reports whether path names the file behind stream, which is not /dev/null.
func isStream(path string, stream *os.File) bool {
	p := locate("", path, stream)
	return path == standardStream || p.is(locate("", standardStream, stream)) && !p.is(locate("", os.DevNull, nil))
}

// Check refuses a job whose files would spoil each other. It opens none of them.
func (j *Job) Check() error {
	var reads, writes []fileID
	for _, b := range j.In {
		in := locate(j.flag("--in", b), b.Path, j.Stdin)
		if b.Path == standardStream && term.IsTerminal(int(j.Stdin.Fd())) {
			return fmt.Errorf("%s: standard input is a terminal; pipe a capture in, or name a file", in.flag)
		}
		for i, other := range reads {
			bothStdin := b.Path == standardStream && j.In[i].Path == standardStream
			if bothStdin || in.is(other) && in.has(fs.ModeNamedPipe|fs.ModeSocket) {
				return fmt.Errorf("%s and %s are one stream, which can be read only once; save it to a file", other.flag, in.flag)
			}
		}
		reads = append(reads, in)
	}
	reads = append(reads, locate("the configuration "+j.Config, j.Config, j.Stdin))

	for _, b := range j.Out {
		out := locate(j.flag("--out", b), b.Path, j.Stdout)
		if isStream(b.Path, j.Stdout) && term.IsTerminal(int(j.Stdout.Fd())) {
			return fmt.Errorf("%s: standard output is a terminal; pipe the capture on, or name a file", out.flag)
		}
		writes = append(writes, out)
	}
	if j.Stats != "" {
		writes = append(writes, locate("--stats "+j.Stats, j.Stats, j.Stdout))
	}
	return checkWrites(reads, writes)
}

func checkWrites(reads, writes []fileID) error {
	for i, out := range writes {
		// A device such as /dev/null has no content to spoil.
		if out.has(fs.ModeCharDevice) {
			continue
		}
		for _, in := range reads {
			if out.is(in) && !out.has(fs.ModeSocket) {
				return fmt.Errorf("%s would overwrite %s, which is the same file; choose another name", out.flag, in.flag)
			}
		}
		for _, other := range writes[:i] {
			if out.is(other) {
				return fmt.Errorf("%s and %s are the same file; give each its own", other.flag, out.flag)
			}
		}
	}
	return nil
}

func (j *Job) flag(name string, b Binding) string {
	return name + " " + j.Ports[b.Port] + "=" + b.Path
}

// Bind parses the PORT=CAPTURE values of a flag.
func (j *Job) Bind(flag string, values []string) ([]Binding, error) {
	var bindings []Binding
	for _, value := range values {
		name, path, _ := strings.Cut(value, "=")
		port := slices.Index(j.Ports, name)
		switch ports := strings.Join(j.Ports, ", "); {
		case path == "":
			return nil, fmt.Errorf("%s %q: write PORT=CAPTURE, where PORT is one of %s", flag, value, ports)
		case port < 0:
			return nil, fmt.Errorf("%s %q: the configuration has no port %q, only %s", flag, value, name, ports)
		}
		bindings = append(bindings, Binding{Port: port, Path: path})
	}
	return bindings, nil
}
