// @ts-check
// The form for a schedule.

import { put } from '../api.js';
import { formAction, unusedPath } from '../forms.js';

/** @param {{id: string, ref: string, at: string}} [schedule] none for a new one */
export const scheduleEditor = (schedule) => formAction({
  label: schedule ? 'Edit' : 'New schedule',
  needs: 'PUT schedules/*',
  title: schedule ? 'Schedule' : 'New schedule',
  fields: [
    { name: 'id', label: 'ID', value: schedule?.id, required: true, fixed: Boolean(schedule), hint: 'The rule whose pattern starts it will run it.' },
    { name: 'at', label: 'Due', value: schedule?.at, required: true, example: '+2h, or 2030-03-30 09:00', hint: 'In UTC, unless it has an offset. A past time runs at once.' },
  ],
  save: async ({ id, at }) => {
    const planned = await put(schedule ? `schedules/${schedule.ref}` : await unusedPath('schedules', id), { at });
    return planned.past ? 'Saved the schedule. Its time has passed, so it runs now.' : `Saved the schedule for ${planned.at}.`;
  },
});
