package compat

// The three keys, and the history of signed pushes.

import (
	"os"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/server"
)

const (
	// The history lies where a listener looks by default, since its name is part of the format.
	stateHome = site + "home"
	olderPush = site + "tapes/older-signed-push.txt"
)

func signing(t *testing.T) server.Config {
	return server.Config{State: store.Memory, Key: read(t, site+"keys/shared.key"),
		Sign: read(t, site+"keys/signing.key")}
}

func listenTrusting(t *testing.T) listener {
	t.Setenv("XDG_STATE_HOME", stateHome)
	config := client.Config{Name: "kiosk", Key: read(t, site+"keys/shared.key"),
		Trust: read(t, site+"keys/signing.pub")}
	return listen(t, config, client.ListenOptions{Count: 1})
}

func deliverSignedPush(t *testing.T) {
	kiosk := listenTrusting(t)
	push, err := startServer(t, signing(t)).Push(write(t, t.TempDir()+"/policy.txt", contentOf("policy.txt")),
		server.PushOptions{Expect: 1})
	must(t, err)
	_, err = push.Wait(bounded(t))
	must(t, err)
	must(t, <-kiosk.ended)
	wantArrived(t, "kiosk", "policy.txt")
}

func makeHistory(t *testing.T) {
	recordPush(t, signing(t), "policy.txt", 0).save(t, olderPush)
	deliverSignedPush(t)
	must(t, os.RemoveAll(site+"kiosk"))
}

func TestKeysSignAndEncryptANewPush(t *testing.T) {
	forEachRelease(t, deliverSignedPush)
}

func TestKeysOpenAndVerifyAPushOfTheirRelease(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		must(t, os.RemoveAll(stateHome))
		kiosk := listenTrusting(t)
		loadTape(t, olderPush).play(t)
		must(t, <-kiosk.ended)
		wantArrived(t, "kiosk", "policy.txt")
	})
}

func TestHistoryRefusesAnOlderPush(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		kiosk := listenTrusting(t)
		loadTape(t, olderPush).play(t)
		select {
		case err := <-kiosk.failed:
			if !strings.Contains(err.Error(), "a replay") {
				t.Errorf("it was refused for another reason: %v", err)
			}
		case err := <-kiosk.ended:
			t.Errorf("it was not refused, and the listener ended with %v", err)
		}
	})
}
