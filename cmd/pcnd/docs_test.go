package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"pcnd/internal/config"
)

var (
	fenced     = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	comment    = regexp.MustCompile(`#.*`)
	codeSpan   = regexp.MustCompile("`([^`]+)`")
	heading    = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInSlug  = regexp.MustCompile(`[^\w -]`)
	link       = regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`)
	invocation = regexp.MustCompile(`\bpcnd ([a-z][^|&;)\n]*)`)
	flagWord   = regexp.MustCompile(`(?:^|[\s\[])(--[a-z][a-z-]*|-[a-z]\b)`)
	plainWord  = regexp.MustCompile(`^[a-z]+$`)
)

// manual returns the text of every page, by its path.
func manual(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob("../../docs/*.md")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	pages := map[string]string{}
	for _, path := range append(paths, "../../README.md", "../../CONTRIBUTING.md") {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		pages[path] = string(text)
	}
	return pages
}

func prose(page string) string { return fenced.ReplaceAllString(page, "") }

// code returns a page's shell blocks, less their comments, and its code spans.
func code(page string) (pieces []string) {
	for _, m := range fenced.FindAllStringSubmatch(page, -1) {
		if m[1] == "sh" || m[1] == "console" {
			pieces = append(pieces, comment.ReplaceAllString(strings.ReplaceAll(m[2], "\\\n", " "), ""))
		}
	}
	for _, m := range codeSpan.FindAllStringSubmatch(prose(page), -1) {
		pieces = append(pieces, m[1])
	}
	return pieces
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (names []string) {
	for _, m := range heading.FindAllStringSubmatch(prose(page), -1) {
		names = append(names, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return names
}

func TestManualsLinksResolve(t *testing.T) {
	pages := manual(t)
	for path, page := range pages {
		for _, m := range link.FindAllStringSubmatch(prose(page), -1) {
			if strings.Contains(m[1], "://") {
				continue
			}
			target := path
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(path), m[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", path, err)
			} else if m[2] != "" && !slices.Contains(anchors(pages[target]), m[2]) {
				t.Errorf("%s: %s has no heading #%s", path, target, m[2])
			}
		}
		if name, ok := strings.CutPrefix(path, "../../docs/"); ok && !strings.Contains(pages["../../README.md"], "(docs/"+name) {
			t.Errorf("the README does not lead to %s", path)
		}
	}
}

func hasFlag(cmd *cobra.Command, word string) bool {
	cmd.InitDefaultHelpFlag()
	if name, long := strings.CutPrefix(word, "--"); long {
		return cmd.Flag(name) != nil
	}
	return cmd.Flags().ShorthandLookup(word[1:]) != nil
}

func TestManualsCommandsExist(t *testing.T) {
	root := newRootCommand(&app{})
	for path, page := range manual(t) {
		for _, m := range invocation.FindAllStringSubmatch(strings.Join(code(page), "\n"), -1) {
			cmd, rest, err := root.Find(strings.Fields(m[1]))
			if err != nil || cmd.HasSubCommands() && len(rest) > 0 && plainWord.MatchString(rest[0]) {
				t.Errorf("%s: %s: no such command", path, m[0])
				continue
			}
			for _, flag := range flagWord.FindAllStringSubmatch(m[1], -1) {
				if !hasFlag(cmd, flag[1]) {
					t.Errorf("%s: %s: no flag %s", path, m[0], flag[1])
				}
			}
		}
	}
}

func TestManualNamesEveryFlagAndNoOther(t *testing.T) {
	pages, documented := manual(t), map[string]bool{}
	for _, name := range []string{"cli", "sim"} {
		for _, m := range codeSpan.FindAllStringSubmatch(prose(pages["../../docs/"+name+".md"]), -1) {
			for _, flag := range flagWord.FindAllStringSubmatch(m[1], -1) {
				documented[flag[1]] = true
			}
		}
	}
	exists := map[string]bool{"--help": true}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			exists["--"+f.Name], exists["-"+f.Shorthand] = true, true
			if !documented["--"+f.Name] {
				t.Errorf("%s --%s is not in the manual", cmd.CommandPath(), f.Name)
			}
		})
		if cmd.Name() != "completion" { // its flags are cobra's
			for _, sub := range cmd.Commands() {
				visit(sub)
			}
		}
	}
	visit(newRootCommand(&app{}))
	for flag := range documented {
		if !exists[flag] {
			t.Errorf("the manual has %s, which no command takes", flag)
		}
	}
}

// A block with ports is a whole file, which a reader may save and run.
func TestManualsConfigurationsLoad(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pcnd.yaml")
	for path, page := range manual(t) {
		for _, m := range fenced.FindAllStringSubmatch(page, -1) {
			if m[1] != "yaml" || !strings.Contains("\n"+m[2], "\nports:") {
				continue
			}
			if err := os.WriteFile(file, []byte(m[2]), 0o600); err != nil {
				t.Fatal(err)
			}
			cfg, err := config.Load(file)
			if err == nil {
				err = cfg.RequireDevices()
			}
			if err != nil {
				t.Errorf("%s: %v", path, err)
			} else if len(cfg.Warnings) > 0 {
				t.Errorf("%s: %v", path, cfg.Warnings)
			}
		}
	}
}

func TestVersionFlag(t *testing.T) {
	var out strings.Builder
	root := newRootCommand(&app{})
	root.SetOut(&out)
	root.SetArgs([]string{"--version"})
	if err := root.Execute(); err != nil || out.String() != "pcnd version "+version+"\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
