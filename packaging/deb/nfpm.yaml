# packaging/release sets the variables and lays out the tree.
name: cfdp
version: ${DEB_VERSION}
version_schema: none
arch: ${DEB_ARCH}
section: net
priority: optional
maintainer: The cfdp authors <maintainers@cfdp.invalid>
description: |
  reliable multicast file transfer
  cfdpsrv sends a file, a folder or a disk once, and cfdpcln receives and
  verifies it on any number of machines. Losses are repaired with Reed-Solomon
  parity, so it also works over satellite and one-way links.

  cfdpsrv can also exchange files with a spacecraft by CCSDS CFDP.
depends:
  - libc6 (>= ${LIBC_VERSION})
  - systemd | systemd-standalone-sysusers | systemd-sysusers
suggests:
  - initramfs-tools
  - wireshark
contents:
  - {src: dist/.work/deb, dst: /, type: tree}
  - {src: packaging/systemd/cfdp-serve.default, dst: /etc/default/cfdp-serve, type: config, file_info: {mode: 0644}}
  - {src: packaging/systemd/cfdp-listen.default, dst: /etc/default/cfdp-listen, type: config, file_info: {mode: 0644}}
  - {src: packaging/systemd/cfdp-ccsds.default, dst: /etc/default/cfdp-ccsds, type: config, file_info: {mode: 0644}}
  - {src: packaging/systemd/cfdp-watch.default, dst: /etc/default/cfdp-watch, type: config, file_info: {mode: 0644}}
scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm
