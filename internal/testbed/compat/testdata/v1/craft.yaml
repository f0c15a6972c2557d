listen: 127.0.0.1:5222
stateFile: state/state.db
incomingBucket: craft
localEntities: [{name: craft, id: 5}]
remoteEntities: [{name: ground, id: 11, address: "127.0.0.1:5111"}]
inactivityTimeout: 5m
