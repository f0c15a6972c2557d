// Package boot boots QEMU guests from the scripts in packaging/initramfs.
// Its tests are slow, so they need the build tag boot; docs/imaging.md lists what to install.
package boot
