package main

import (
	"reflect"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/clitest"
)

var samples = clitest.Samples{
	"wire": "cftp", "interface": "127.0.0.1", "group": "239.1.2.3", "port": "7", "data-port": "7", "timeout": "7h",
	"key-file": "shared.key", "trust": "signing.pub", "source": "127.0.0.1",
}

func fresh() cli.Program { return newProgram(new(options)) }

func TestHelp(t *testing.T) {
	clitest.CheckHelp(t, fresh, "--broadcast")
}

func TestEveryCommandTakesEveryGlobalFlag(t *testing.T) {
	clitest.CheckGlobals(t, fresh, samples)
}

func TestCommandsListExactlyTheGlobalFlagsThatReachTheirConfig(t *testing.T) {
	configOf := func(args ...string) client.Config {
		o := new(options)
		clitest.Parse(t, newProgram(o), args...)
		config := o.config(cli.NewOutput(cli.OutputConfig{}))
		config.Logger, config.OnEvent = nil, nil
		return config
	}
	root := fresh().Root
	for _, command := range root.Subcommands {
		for _, flag := range clitest.Names(root.Flags) {
			used := !reflect.DeepEqual(configOf(command.Name), configOf(command.Name, samples.Setting(flag)))
			switch flag {
			case "json", "quiet", "key-file": // every command's action reads them
				used = true
			case "trust": // neither probes nor lists are signed
				used = command.Name == "get" || command.Name == "listen"
			case "wire": // the others take only the default
				used = command.Name == "get" || command.Name == "listen"
			}
			if listed := slices.Contains(command.Listed(), flag); listed != used {
				t.Errorf("%s --%s: listed %v, used %v", command.Name, flag, listed, used)
			}
		}
	}
}
