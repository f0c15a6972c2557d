package main

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/clitest"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/server"
)

var samples = clitest.Samples{
	"wire": "cftp", "interface": "127.0.0.1", "group": "239.1.2.3", "port": "7", "data-port": "7", "timeout": "7h",
	"key-file": "shared.key", "rate": "7M", "block-size": "700", "packet-delay": "7s", "ack-wait": "7s",
	"compress": "off", "ttl": "7", "dscp": "7", "sign": "signing.key", "allow": "127.0.0.1", "state": "other.db",
	"retain": "7d", "control": "other.sock",

	"expect": "7", "gather": "7s", "fec": "7%", "loss": "7%", "repeat": "7", "name": "other", "priority": "7",
	"meta": "k=v", "to": "desk7", "to-file": "hosts.txt",
}

func fresh() cli.Program { return newProgram(new(servercli.Options)) }

func TestHelp(t *testing.T) {
	clitest.CheckHelp(t, fresh, "send --priority")
}

func TestEveryCommandTakesEveryGlobalFlag(t *testing.T) {
	clitest.CheckGlobals(t, fresh, samples)
}

// enterFolderWithKeys also keeps the default state file there, and returns its path.
func enterFolderWithKeys(t *testing.T) (state string) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("XDG_STATE_HOME", dir)
	state, err := new(servercli.Options).StatePath()
	_, keysErr := keys.Generate(dir)
	if err := cmp.Or(err, keysErr, os.WriteFile("hosts.txt", []byte("desk8\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
	return state
}

func TestServersListExactlyTheFlagsThatReachTheirConfig(t *testing.T) {
	enterFolderWithKeys(t)
	configOf := func(args ...string) server.Config {
		o := new(servercli.Options)
		clitest.Parse(t, newProgram(o), args...)
		config, err := o.ServerConfig(cli.NewOutput(cli.OutputConfig{}))
		if err != nil {
			t.Fatal(err)
		}
		config.Logger, config.OnReceipt = nil, nil
		return config
	}
	root := fresh().Root
	for line, usedDirectly := range map[string]string{
		"serve": "json quiet control", "send": "json quiet timeout", "ccsds serve": "json quiet control timeout",
	} {
		path, command := strings.Fields(line), root
		for _, name := range path {
			command = command.Subcommand(name)
		}
		for _, flag := range clitest.Names(root.Flags) {
			used := slices.Contains(strings.Fields(usedDirectly), flag) ||
				!reflect.DeepEqual(configOf(path...), configOf(append(path, samples.Setting(flag))...))
			if listed := slices.Contains(command.Listed(), flag); listed != used {
				t.Errorf("%s --%s: listed %v, used %v", line, flag, listed, used)
			}
		}
	}
}

// mockServe answers as a serve with one job would. The function returns what it has been asked since the last call.
func mockServe(t *testing.T, state string) (asked func() string) {
	if err := os.MkdirAll(filepath.Dir(state), 0o700); err != nil {
		t.Fatal(err)
	}
	listener, err := control.Listen(control.SocketFor(state))
	if err != nil {
		t.Fatal(err)
	}
	var mu sync.Mutex
	var log string
	mock := &httptest.Server{Listener: listener, Config: &http.Server{ReadHeaderTimeout: time.Minute}}
	mock.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		log += r.URL.String() + r.FormValue("submission")
		const job = `"id": 1, "state": "done", "ended": "2026-01-02T03:04:05Z"`
		if r.Method == http.MethodGet {
			fmt.Fprint(w, `{"wire": "native", `+job+"}")
		} else {
			fmt.Fprint(w, `{"transfers": [{`+job+"}]}")
		}
	})
	mock.Start()
	t.Cleanup(mock.Close)
	return func() (since string) {
		mu.Lock()
		defer mu.Unlock()
		since, log = log, ""
		return since
	}
}

// A listed flag changes what the command asks or prints. Any other changes nothing, or is refused by name.
func TestQueueCommandsListExactlyTheFlagsThatTheyUse(t *testing.T) {
	asked := mockServe(t, enterFolderWithKeys(t))
	outcome := func(args ...string) string {
		status, output := clitest.Run(t, fresh(), args...)
		_, failure := clitest.Run(t, fresh(), append(args, "absent")...)
		return fmt.Sprint(status, clitest.WithoutUnusedFlags(output+failure), asked())
	}
	root := fresh().Root
	for line, untried := range map[string]string{
		"submit hosts.txt --carousel": "carousel", // it is there so that --quiet has a line to leave out
		"status":                      "watch",    // it never ends
		"cancel 1":                    "",
		"receipts":                    "job name", // there is no state file to search
	} {
		args := strings.Fields(line)
		command, plain := root.Subcommand(args[0]), outcome(args...)
		for _, flag := range clitest.Names(slices.Concat(root.Flags, command.Flags)) {
			if slices.Contains(strings.Fields(untried), flag) {
				continue
			}
			got := outcome(append(args, samples.Setting(flag))...)
			used := got != plain && !strings.Contains(got, "--"+flag+" holds for the whole server")
			if listed := slices.Contains(command.Listed(), flag); listed != used {
				t.Errorf("%s --%s: listed %v, used %v: %s", line, flag, listed, used, got)
			}
		}
	}
}

func TestKeygenListsExactlyTheFlagsThatItUses(t *testing.T) {
	anyKey := regexp.MustCompile(string(keys.Public) + `:[\w-]+`)
	outcome := func(args ...string) string {
		t.Chdir(t.TempDir())
		_, output := clitest.Run(t, fresh(), args...)
		return anyKey.ReplaceAllString(clitest.WithoutUnusedFlags(output), "")
	}
	root, plain := fresh().Root, outcome("keygen")
	for _, flag := range clitest.Names(root.Flags) {
		used := outcome("keygen", samples.Setting(flag)) != plain
		if listed := slices.Contains(root.Subcommand("keygen").Listed(), flag); listed != used {
			t.Errorf("--%s: listed %v, used %v", flag, listed, used)
		}
	}
}

// No entity runs, and none is described, so each command ends before it opens a socket.
func TestCCSDSCommandsListNoFlagThatTheyObjectTo(t *testing.T) {
	enterFolderWithKeys(t)
	root := fresh().Root
	for _, command := range root.Subcommand("ccsds").Subcommands {
		if command.Name == "serve" {
			continue // its gateway uses them
		}
		for _, flag := range clitest.Names(root.Flags) {
			_, output := clitest.Run(t, fresh(), "ccsds", command.Name, samples.Setting(flag))
			objects := strings.Contains(output, "--"+flag+" is for multicast") ||
				strings.Contains(output, "cannot protect")
			listed, startsEntity := slices.Contains(command.Listed(), flag), slices.Contains(command.Listed(), "listen")
			if listed && objects || startsEntity && !listed && !objects {
				t.Errorf("%s --%s: listed %v, and it said: %s", command.Name, flag, listed, output)
			}
		}
	}
}
