package e2e

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestPageSteersCCSDSTransactions(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	page := openTab(t, host, siteStation(t, host, "--http", pageAddress).prints("serving as").link())
	page.shows(1, "#no-transactions", "")
	page.shows(0, "#live, #send, #room, #past", "")

	writeFile(t, host, "small", 3*kibibyte)
	for range 2 {
		craftPuts(t, host, "small", markup).succeeds()
	}
	page.shows(2, ".transaction[data-state=done]", markup)
	page.shows(1, ".transaction", "saved as")
	page.shows(0, ".transaction button", "")

	writeFile(t, host, "image.raw", 32*mebibyte) // at this rate, it outlasts every wait below
	craft := craftPuts(t, host, "image.raw", "--rate", "400k")
	page.shows(1, ".transaction[data-state=active]", "from 11 · class 2")
	page.await(`document.querySelector(".transaction progress").value > 0`)
	page.press(".transaction .pause")
	page.shows(1, ".transaction[data-state=suspended] .pause", "Resume")
	page.screenshot("ccsds")
	page.resize(phoneWidth, "dark")
	page.screenshot("ccsds-phone")
	page.press(".transaction .pause")
	page.shows(1, ".transaction[data-state=active] .pause", "Suspend")
	page.press(".transaction .cancel")
	page.shows(1, ".transaction[data-state=cancelled]", "CancelRequestReceived")
	craft.exits(exitFailure)

	cfdpsrv(t, host, "ccsds", "freeze", "11").succeeds()
	cfdpsrv(t, host, "ccsds", "put", "--no-wait", "small").succeeds()
	page.shows(1, ".transaction", "to 11")
	page.shows(1, ".transaction [data-state=frozen]", "")
	page.await(noMarkup)
}

func TestPageShowsAGatewaysPushesBesideItsTransactions(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 2})
	host := lan.Server
	for _, receiver := range lan.Receivers {
		listen(t, receiver)
	}
	page := openTab(t, host, siteStation(t, host, "--gateway", "--http", pageAddress).prints("serving as").link())
	writeFile(t, host, "image", 100*kibibyte)
	craftPuts(t, host, "image", markup).succeeds()
	page.shows(1, ".transaction[data-state=done]", markup)
	page.shows(2, ".machine[data-state=done]", markup)
	page.shows(1, "#history li[data-state=done]", "2 delivered")
	page.await(noMarkup)
	page.screenshot("gateway")
}
