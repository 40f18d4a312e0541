import mime from 'mime';
import otherTypes from 'mime/types/other.js';
import standardTypes from 'mime/types/standard.js';
import { expect, test } from 'vitest';
import { mediaTypeOfExtension } from '../../../../../protocols/server/request/response/media-types.js';

test('every extension has the type that the mime package gives it', () => {
  const extensions = Object.values({ ...standardTypes, ...otherTypes }).flat();
  const names = [...extensions.map((each) => each.replace('*', '')), 'a.b.CSS', '.png', '', 'a.', 'constructor'];
  expect(names.map(mediaTypeOfExtension)).toEqual(
    names.map((name) => mime.getType(name) ?? 'application/octet-stream'),
  );
});
