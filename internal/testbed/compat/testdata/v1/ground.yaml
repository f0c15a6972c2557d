version: 1
listen: 127.0.0.1:5111
allow: 127.0.0.0/8
dscp: 8
offload: false
stateFile: state/state.db
gateway: true
incomingBucket: ground
buckets: {logs: ground/logs}
allowRemoteProvidedBucket: true
allowRemoteProvidedSubdirectory: true
allowDownloadOverwrites: true
maxExistingFileRenames: 9
maxFileSize: 64K
maxNumPendingDownloads: 7
maxNumPendingUploads: 3
pendingAfterCompletion: 60000
answerRequests: false
allowFilestoreRequests: true
hasDownloadCapability: false
hasFileListingCapability: false
directoryTerminators: ["/"]
localEntities:
  - {name: ground, id: 11}
remoteEntities:
  - {name: craft, id: 5, address: "127.0.0.1:5222", rate: 100k, checksumType: crc32c, inactivityTimeout: 5m}
  - name: probe
    id: 0x2A
    bucket: logs
    class: 1
    closureRequested: true
    ackClosure: true
    checksumType: null
    crc: true
    entityIdLength: 1
    sequenceNrLength: 8
    maxPduSize: 1024
    sleepBetweenPdus: 250
    eofAckTimeout: 45m
    eofAckLimit: -1
    finAckTimeout: 46m
    finAckLimit: 2
    immediateNak: false
    nakTimeout: 47m
    nakLimit: 3
    inactivityTimeout: 2d
    checkAckTimeout: 1h30m
    checkAckLimit: 4
    keepAliveInterval: 30s
    keepAliveLimit: 64KB
    keepIncomplete: true
    senderFaultHandlers: {AckLimitReached: suspend}
    receiverFaultHandlers: {InactivityDetected: abandon}
