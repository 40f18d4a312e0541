// A primary of any version loads this path into each worker that it forks, from the files as they are at that time.
import '../distribution/cluster/agent.js';
